"""The H-κ family of grid searches."""
