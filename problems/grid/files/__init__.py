"""From the files that users bring to a grid's data."""
