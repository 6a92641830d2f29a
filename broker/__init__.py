"""Membership, the round barrier, the relay and the writing of the record."""
