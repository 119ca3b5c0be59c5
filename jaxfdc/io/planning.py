"""Moved to ``pieces``."""

from jaxfdc.io.pieces import Piece, plan

__all__ = ["Piece", "plan"]
