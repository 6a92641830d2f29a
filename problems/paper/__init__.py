"""The example of the paper's section VI."""
