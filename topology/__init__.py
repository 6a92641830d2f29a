"""Graphs, weights and the service that publishes them."""
