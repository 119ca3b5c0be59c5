"""Refusing grouped records, for the studies that need whole ones."""

from jaxfdc.errors import UsageError
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.records.collection import Records, members


def ungrouped(flows: Flows, remedy: str) -> Records:
    records = as_records(flows)
    if any(record.group is not None for record in members(records)):
        raise UsageError(f"These flows are split into groups. Give whole records; {remedy}.")
    return records
