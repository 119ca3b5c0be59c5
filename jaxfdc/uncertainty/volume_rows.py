"""The bootstrap's rows for mean flows and yields, which are read off each gauge's replicates."""

import numpy as np

from jaxfdc.models.model import Model
from jaxfdc.records.notes import Objects
from jaxfdc.study.volumes import Intakes, Volumes
from jaxfdc.uncertainty.bootstrap_result import mean_flows, remarks
from jaxfdc.uncertainty.draws import interval


def with_volumes(
    columns: dict[str, np.ndarray],
    volumes: Volumes,
    intakes: Intakes,
    model: Model | None,
    arrays: dict[str, Objects],
) -> dict[str, np.ndarray]:
    """Add a row for each volume to columns that are gauge x row."""
    estimate, sd, lower, upper, observed = np.full((5, *intakes.capacity.shape), np.nan)
    for gauge in range(len(estimate)):
        own = {name: cells[gauge] for name, cells in arrays.items()}
        means = mean_flows(model, own, intakes.of_gauges(gauge))
        estimate[gauge], replicates = means[0], means[1:]
        observed[gauge] = intakes.of_gauges(gauge).of_records(own["flows"])
        if len(replicates):
            sd[gauge] = np.ma.masked_invalid(replicates).std(axis=0, ddof=1).filled(np.nan)
            lower[gauge], upper[gauge] = interval(replicates, *own["tail"])
    unknown = np.full((len(estimate), 2), np.nan)  # no end of the record or rounding limits a mean
    added = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, "observed": observed}
    added["remark"] = remarks(model, volumes.names, observed, lower, upper, unknown, np.nan * sd)
    joined = {
        name: np.hstack([own, added.get(name, own[:, :1].repeat(len(volumes.names), axis=1))])
        for name, own in columns.items()
    }
    return joined | volumes.beside_rows(intakes, joined["estimate"].shape[1])
