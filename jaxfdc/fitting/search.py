"""An old name that is still imported."""

from jaxfdc.fitting.starts import draw_starts

__all__ = ["draw_starts"]
