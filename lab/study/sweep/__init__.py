"""Simulations over every combination of some settings."""
