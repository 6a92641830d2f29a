"""A run as processes on this machine."""
