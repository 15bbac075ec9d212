"""Samplers. They see a bounded space, a prior and a likelihood, and know no seismology."""
