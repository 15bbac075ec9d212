"""One module for each kind of observation, and their sum."""
