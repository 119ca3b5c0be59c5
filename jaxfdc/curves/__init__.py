"""Making empirical curves as plain arrays: plotting positions, ties, bins and interpolation."""
