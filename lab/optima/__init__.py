"""Optima in hindsight, for each kind of problem."""
