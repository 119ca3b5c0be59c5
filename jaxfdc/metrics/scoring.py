"""The former name of ``metrics.scorecard``, until its users have moved."""

from jaxfdc.metrics.scorecard import Settings  # noqa: F401
