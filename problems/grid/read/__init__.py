"""From tables of units, load and weather to a grid's data."""
