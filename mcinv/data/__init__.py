"""What an observation is, in one set of units. Nothing here knows of files."""
