"""The former name of ``records.screen``, until its users have moved."""

from jaxfdc.records.screen import TRACE, is_among, is_plain, screen  # noqa: F401
