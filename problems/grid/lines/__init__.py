"""The lines between the units: their flows, their limits, and the prices that those set."""
