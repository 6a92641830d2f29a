"""The scenario: its keys, defaults and checks."""
