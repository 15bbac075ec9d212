"""What was observed at a station, in one set of units, and its readers and writers."""
