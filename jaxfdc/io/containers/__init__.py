"""From paths to bytes, and from bytes to cells. Nothing here knows what a cell means."""
