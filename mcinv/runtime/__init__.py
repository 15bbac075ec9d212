"""What a long run needs, whatever it computes: workers, progress, and digests of its input."""
