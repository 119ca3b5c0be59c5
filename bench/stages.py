"""Where the time of a compiled fit goes under the host plan, on one thread."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from unittest import mock

import pandas as pd

from bench.common import Row, Value, gauged_flows, time_compiled, untied
from jaxfdc.batching.batches import HostBatch
from jaxfdc.batching.devices import kernel_settings
from jaxfdc.curves import native, tally
from jaxfdc.fitting import host_plan, method
from jaxfdc.fitting.settings import FitSettings, make_settings
from jaxfdc.io.flows import as_records
from jaxfdc.records.collection import part_of, screened

STAGES = {
    "sorting": [(tally, "_sorted"), (native, "tally")],
    "condensing": [
        (host_plan, name)
        for name in ("_exact", "_condensed_from_days", "_condensed_from_ties", "_joined")
    ],
    "descents": [(method, "optimise"), (method, "rescue")],
    "the check": [(method, "check_on_all_days")],
}


def run() -> list[Row]:
    flows, kosugi3 = gauged_flows(), make_settings("kosugi3")
    models = "kosugi2", "kosugi3", "kosugi5", "spline7"
    rows = [_row(model, make_settings(model), flows) for model in models]
    rows += [_row(f"{m}, no ties", make_settings(m), untied(flows)) for m in ("kosugi3", "spline7")]
    with mock.patch.object(native, "available", lambda: False):
        return [*rows, _row("kosugi3, without the helper", kosugi3, flows)]


def _row(case: str, settings: FitSettings, flows: pd.DataFrame) -> Row:
    records, spent = as_records(flows), Counter[str]()

    def timed(
        stage: str, function: Callable[..., Value], *arguments: object, **named: object
    ) -> Value:
        start = time.perf_counter_ns()
        result = function(*arguments, **named)
        spent[stage] += time.perf_counter_ns() - start
        return result

    def fit_all() -> None:
        for start in range(0, len(records), host_plan.HOST_GAUGES):
            chunk = part_of(records, slice(start, start + host_plan.HOST_GAUGES))
            method.fit_batch(settings, HostBatch(screened(chunk)))

    with kernel_settings(), ExitStack() as stack:
        fit_all()
        for stage, places in STAGES.items():
            for module, name in places:
                watched = partial(timed, stage, getattr(module, name))
                stack.enter_context(mock.patch.object(module, name, watched))
        seconds = time_compiled(partial(timed, "all", fit_all)).seconds
    total = spent.pop("all")
    spent["the rest"] = total - spent.total()
    shares = ", ".join(f"{stage} {part / total:.0%}" for stage, part in spent.items())
    return Row(case, "gauge", seconds / len(records), quality=shares)
