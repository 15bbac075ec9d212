"""Receiver functions and autocorrelations, as other programs and mcinv write them."""
