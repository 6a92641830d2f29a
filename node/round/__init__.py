"""The round, written once for a batch of nodes. Sockets, virtual time and a record drive it."""
