"""Stored results, and the one way into a user's folder."""
