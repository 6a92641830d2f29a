"""The run folder and its SQLite record."""
