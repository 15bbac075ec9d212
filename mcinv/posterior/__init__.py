"""From samples to stored results: summaries, diagnostics, verdicts and comparisons."""
