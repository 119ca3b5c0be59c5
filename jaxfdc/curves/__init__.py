"""Empirical curves as plain arrays: plotting positions, ties, bins and interpolation."""
