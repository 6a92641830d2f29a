"""What is said and drawn of a grid's run."""
