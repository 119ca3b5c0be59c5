"""The former name of ``records.order``, until its users have moved."""

from jaxfdc.records.order import finished, in_order, is_ordered  # noqa: F401
