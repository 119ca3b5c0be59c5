"""The former name of ``metrics.partners``, until its users have moved."""

from jaxfdc.metrics.partners import partner_ids  # noqa: F401
