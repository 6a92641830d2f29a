"""A grid's optima in hindsight."""
