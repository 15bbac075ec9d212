"""From seismograms to receiver functions and autocorrelations."""
