"""Text tables: of dispersion, of earthquakes and of stations."""
