"""The stages of a fit on a chunk of records, for the tasks of the batching layer to call."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.batches import Batch, Call, DeviceBatch, HostBatch
from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import Kernel, compile_ahead, compiled
from jaxfdc.curves.ranked import Census
from jaxfdc.curves.tally import Flows, Tally, tallies
from jaxfdc.curves.ties import Distinct, merge_rows
from jaxfdc.fitting.all_days import check_on_all_days
from jaxfdc.fitting.batches import (
    HOST_GAUGES,
    Outlined,
    device_calls,
    empty_batch,
    in_calls,
    keep_freed_memory,
    outlined,
    outlined_on_device,
    outlining,
)
from jaxfdc.fitting.descent import Optimum
from jaxfdc.fitting.judge import (
    ModelFits,
    Read,
    curves_agree,
    judge,
    read_curves,
    read_on_device,
    with_mean,
)
from jaxfdc.fitting.lanes import Problem
from jaxfdc.fitting.misfit import Readings
from jaxfdc.fitting.objective import has_corners
from jaxfdc.fitting.pipeline import device_kernel, host_calls, solve
from jaxfdc.fitting.reported_rmse import correct_rmse
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.starts import GAUGES_A_CALL, draw_starts
from jaxfdc.fitting.status import can_be_fitted, obstacles
from jaxfdc.models.axes import Level
from jaxfdc.models.model import Definition, Model, definition_of
from jaxfdc.records.collection import part_of, stacked
from jaxfdc.status import Status

Rows = NDArray[np.intp]


def fit_batch(settings: FitSettings, batch: Batch) -> tuple[list[ModelFits], Census]:
    """The fits of each model to the gauges of a batch."""
    run = _Run(settings, len(batch))
    if isinstance(batch, DeviceBatch):
        run.fit_on_device(batch)
    else:
        assert isinstance(batch, HostBatch)
        keep_freed_memory()
        for first in range(0, len(batch), HOST_GAUGES):
            run.fit_on_host(batch.stacked, np.arange(first, min(first + HOST_GAUGES, len(batch))))
    records = batch.records
    return run.finish(lambda row: merge_rows(stacked(part_of(records, slice(row, row + 1))))[0])


@lru_cache(maxsize=8)
def first_calls(settings: FitSettings) -> list[tuple[Kernel, Sequence[object]]]:
    """The calls that every chunk makes under the host plan, with the slowest to compile first.

    All chunks would wait for the same kernel, so these are compiled side by side.
    """
    slow: dict[Kernel, Sequence[object]] = {}
    quick: dict[Kernel, Sequence[object]] = {}
    for space, models in _by_space(settings).items():
        targets = empty_batch(settings, space).targets
        days = np.ones(GAUGES_A_CALL, int)
        asked = Readings.locate(days, days, settings.alpha)
        for model, problem in _problems(models, space).items():
            draws = draw_starts(settings.starts, len(model.parameters), 0)
            solver, *others = host_calls(problem, targets, draws)
            best = Optimum.shapes(GAUGES_A_CALL, len(draws))
            slow.update([solver])
            quick.update(others)
            quick[compiled(read_curves, definition_of(model))] = best, asked.levels()
    return [(kernel, jax.tree.map(_shape, a)) for kernel, a in (slow | quick).items()]


def _shape(leaf: object) -> object:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else leaf


class _Run:
    """The fits of a chunk, as they come in from its batches."""

    def __init__(self, settings: FitSettings, count: int) -> None:
        self.settings, self.by_space = settings, _by_space(settings)
        self.problems = {space: _problems(own, space) for space, own in self.by_space.items()}
        self.fits = {m: ModelFits.blank(count, len(m.parameters)) for m in settings.models}
        self.census = Census._make([*np.zeros((4, count), np.int64), np.zeros(count)])

    def fit_on_device(self, batch: DeviceBatch) -> None:
        """Fit all gauges. The solvers of several models are compiled side by side."""
        _put(self.census, np.arange(len(batch)), batch.census)
        calls = {space: list(device_calls(self.settings, space, batch)) for space in self.by_space}
        with compile_ahead(self._solvers(batch, calls) if len(self.fits) > 1 else []):
            for space, models in self.by_space.items():
                for call in calls[space]:
                    targets = outlined_on_device(space, self.settings.alpha, batch, call)
                    self.fit(models, space, targets)

    def _solvers(
        self, batch: DeviceBatch, calls: dict[str, list[Call]]
    ) -> Iterator[tuple[Kernel, Sequence[object]]]:
        for space, problems in self.problems.items():
            call = calls[space][0]
            kernel, arguments = outlining(space, self.settings.alpha, batch, call)
            targets = kernel.shapes(*arguments)
            curves = targets.points, targets.layout, targets.knots
            for problem in dict.fromkeys(problems.values()):
                draws = draw_starts(self.settings.starts, len(problem.definition.kinds), 0)
                yield device_kernel(problem), (*curves, draws, np.empty(call.size, bool))

    def fit_on_host(self, flows: Flows, rows: Rows) -> None:
        """Fit consecutive rows, and again on all days where a condensed curve leaves a doubt."""
        alpha = self.settings.alpha
        groups: dict[str, list[Outlined]] = {space: [] for space in self.by_space}
        for tally in _tallies(flows[rows[0] : rows[-1] + 1], rows):
            _put(self.census, tally.rows, tally.census)
            for space in groups:
                groups[space] += outlined(space, alpha, tally, every_day=False)
        for space, models in self.by_space.items():
            doubts = [
                self.fit(models, space, batch) for batch in in_calls(space, groups.pop(space))
            ]
            for problem, own in _sharing(self.problems[space], models).items() if doubts else ():
                again = np.concatenate([doubt[problem] for doubt in doubts])
                exact = (
                    group
                    for tally in _tallies(flows[again], again)
                    for group in outlined(space, alpha, tally, every_day=True)
                )
                for batch in in_calls(space, exact):
                    self.fit(own, space, batch)

    def fit(self, models: Sequence[Model], space: str, batch: Outlined) -> dict[Problem, Rows]:
        """Keep the fits to a batch, and give the rows that must be fitted again on all days."""
        settings, targets, census = self.settings, batch.targets, batch.census
        asked = Readings.locate(census.n, census.n_valid, settings.alpha)
        levels, doubts = asked.levels(), {}
        for problem, own in _sharing(self.problems[space], models).items():
            solved, doubtful = self._solve(problem, batch)
            for model in own:
                definition = definition_of(model)
                best, read = _read_off(definition, problem.accelerated, solved, levels)
                fits = judge(definition, space, best, read, targets.facts, asked, census.resolution)
                _put(self.fits[model], batch.rows, fits)
                has_failed = fits.status == Status.NOT_CONVERGED.value
                doubtful = doubtful | (batch.is_condensed & has_failed)
            doubts[problem] = batch.rows[doubtful[: len(batch.rows)]]
        return doubts

    def _solve(self, problem: Problem, batch: Outlined) -> tuple[Optimum, NDArray[np.bool_]]:
        """The optima, and which of those on a condensed curve may not be those on all days."""
        settings, targets, census = self.settings, batch.targets, batch.census
        size, is_condensed = len(problem.definition.kinds), batch.is_condensed
        possible = can_be_fitted(census.n, census.distinct, size)
        draws = draw_starts(settings.starts, size, settings.seed)
        if not is_condensed.any():
            return solve(problem, targets, draws, possible), is_condensed
        if batch.days is None:
            best = solve(problem, targets, draws, possible)
            return best, possible & is_condensed & ~curves_agree(best, targets.facts)
        # A curve with corners has a minimum between any two flows, so it needs them all.
        if has_corners(problem.definition, problem.space):
            return solve(problem, targets, draws, possible & ~is_condensed), is_condensed
        best = solve(problem, targets, draws, possible, early=is_condensed)
        has_no_rival = np.isinf(best.value) & np.isfinite(best.rough_value)
        free = np.where(has_no_rival, best.free.T, np.nan)[:, is_condensed]
        scale = np.asarray(targets.facts.scale)[is_condensed]
        found = check_on_all_days(problem.definition, settings.alpha, batch.days, scale, free)
        doubtful = is_condensed.copy()
        doubtful[is_condensed] = ~found.is_optimum
        return best.replaced(is_condensed, found.free, found.value, found.curvature), doubtful

    def finish(self, distinct_of: Callable[[int], Distinct]) -> tuple[list[ModelFits], Census]:
        for model, fits in self.fits.items():
            status = obstacles(self.census, len(model.parameters))
            blocked: NDArray[np.bool_] = status != ""
            fits.status[blocked] = status[blocked]
            for numbers in fits[1:]:
                numbers[blocked] = np.nan
            if self.settings.space_of(model) == "exceedance":
                correct_rmse(definition_of(model), self.settings.alpha, fits, distinct_of)
        return list(self.fits.values()), self.census


def _read_off(
    definition: Definition, accelerated: bool, best: Optimum, levels: Level
) -> tuple[Optimum, Read]:
    """The optima and the readings of their curves, both on the host."""
    if accelerated:
        return jax.device_get((best, compiled(read_on_device, definition)(best, levels)))
    reader = compiled(read_curves, definition)
    return best, with_mean(map_blocks(lambda own: reader(*own), (best, levels), GAUGES_A_CALL))


def _tallies(flows: Flows, rows: Rows) -> Iterator[Tally]:
    """The tallies of flows that are these rows of a chunk."""
    return (tally._replace(rows=rows[tally.rows]) for tally in tallies(flows))


def _sharing(problems: dict[Model, Problem], models: Sequence[Model]) -> dict[Problem, list[Model]]:
    """The models of each problem. Those with the same curves are solved once."""
    grouped: dict[Problem, list[Model]] = {}
    for model in models:
        grouped.setdefault(problems[model], []).append(model)
    return grouped


def _put(whole: Sequence[np.ndarray], rows: NDArray[np.intp], parts: Sequence[np.ndarray]) -> None:
    for column, part in zip(whole, parts, strict=True):
        column[rows] = part[: len(rows)]


def _by_space(settings: FitSettings) -> dict[str, list[Model]]:
    grouped: dict[str, list[Model]] = {}
    for model in settings.models:
        grouped.setdefault(settings.space_of(model), []).append(model)
    return grouped


def _problems(models: Sequence[Model], space: str) -> dict[Model, Problem]:
    """On the host, models of one size share a solver."""
    bases = {model: definition_of(model).twin or definition_of(model) for model in models}
    if on_accelerator():
        return {model: Problem(base, space, True) for model, base in bases.items()}
    sizes = {base: len(base.kinds) for base in bases.values()}
    families = {base: tuple(b for b in sizes if sizes[b] == sizes[base]) for base in sizes}
    return {model: Problem(b, space, False, family=families[b]) for model, b in bases.items()}
