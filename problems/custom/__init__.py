"""A user's own plants."""
