"""How files spell observations and results: every reader and writer."""
