"""A run or a replay in one process."""
