"""Times in a table, and the series that they make."""
