"""Learners and baselines on the same functions."""
