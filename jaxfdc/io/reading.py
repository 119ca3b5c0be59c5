"""Moved to ``reader`` and ``pieces``."""

from jaxfdc.io.reader import Piece, ReadOptions, plan, read_all, read_pieces

__all__ = ["Piece", "ReadOptions", "plan", "read_all", "read_pieces"]
