"""What a known earth would give an observer."""
