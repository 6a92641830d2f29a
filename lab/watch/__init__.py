"""The live view: a process that reads a run folder, and serves a page and metrics."""
