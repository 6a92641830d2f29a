"""The broker on its socket, and those who ask it."""
