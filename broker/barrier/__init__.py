"""The rounds: releasing them, taking their reports and recording them."""
