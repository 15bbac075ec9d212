"""Stacks of traces: representative waveforms, and H-κ grid searches with their relatives."""
