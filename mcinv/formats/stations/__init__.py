"""Station files, and stations that are made in memory."""
