"""Earth models, priors and maps."""
