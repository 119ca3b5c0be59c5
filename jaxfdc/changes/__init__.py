"""Comparing the curves of two periods, or of two sets of flows."""
