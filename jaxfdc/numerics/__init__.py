"""Solving and sampling by pure JAX functions. Nothing here knows about rivers or tables."""
