"""Refusing grouped records, for the studies that need whole ones."""

import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.records.collection import Records, column_of


def ungrouped(flows: Flows, remedy: str) -> Records:
    records = as_records(flows)
    if pd.notna(column_of(records, "group")).any():
        raise UsageError(f"These flows are split into groups. Give whole records; {remedy}.")
    return records
