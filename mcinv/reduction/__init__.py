"""Reduces a station's events to the data of its likelihood, with their errors."""
