"""A crew: many nodes in one process, stepped as one batch."""
