"""Downloads earthquake records from FDSN data centres."""
