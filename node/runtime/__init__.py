"""A node process: its sockets, threads and signals."""
