"""A process's side of the protocol: it drives the round from messages. No sockets and no clock."""
