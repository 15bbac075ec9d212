"""Many stations, and the 3-D model that their results make."""
