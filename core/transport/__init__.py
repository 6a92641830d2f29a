"""Sockets, addresses, keys and the event loop."""
