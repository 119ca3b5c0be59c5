"""The stages of a fit: search coarse, finish exact, and rescue what is left."""

import threading
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.devices import core_count, on_accelerator, parallel
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.ragged import map_ragged, tiles_per_block
from jaxfdc.curves.ties import merge_ties
from jaxfdc.fitting.edges import edge_moves
from jaxfdc.fitting.polish import TOLERANCE, Polished, polish, rescue
from jaxfdc.fitting.search import draw_starts, search
from jaxfdc.fitting.targets import PADDING, Curve, Target, make_target
from jaxfdc.models.model import Definition
from jaxfdc.numerics.linear import entry

Owners = NDArray[np.intp]

SEARCH_BLOCK = 16  # gauges whose starts fit in a CPU's cache together
LANES = 128
BINNED_TOLERANCE = 1e-6
SHORTLIST = 1.05  # binning can misjudge a basin's mean squared error by a few per cent
SAME_BASIN = 1e-4
CORNER_DAMPING = 1e-3
MAX_WALKS = 8
SIMPLEX_SIZE = 0.02


def solve(definition: Definition, space: str, targets: Sequence[Target], draws: Any) -> Polished:
    """The best fit to each target, as host arrays with a lane for each."""
    stages = _Stages(definition, space, targets)
    owners, starts = stages.search(draws)
    rough = stages.polish(owners, starts, binned=True)
    shortlist = _shortlist(owners, rough.value)
    best = _best_of(owners[shortlist], stages.polish(owners[shortlist], rough.free[:, shortlist]))
    stuck = ~best.converged
    if space == "exceedance" and not definition.smooth:
        best = stages.walk_edge(best)
        stuck = ~best.converged | (best.damping > CORNER_DAMPING)
    return stages.rescue(best, np.flatnonzero(stuck)) if stuck.any() else best


def compile_ahead(definitions: Iterable[Definition], space: str, starts: int) -> None:
    """Compile the main kernels side by side, as the chunks would all wait for the same one."""
    jobs = [
        (base, space, starts, stage)
        for base in dict.fromkeys(definition.twin or definition for definition in definitions)
        for stage in ("search", "polish")
    ]
    cores = threading.Semaphore(core_count())  # more at once would only take more memory

    def rehearse(job: tuple[Definition, str, int, str]) -> None:
        with cores:
            _rehearse(*job)

    list(parallel(rehearse, jobs))


@lru_cache(maxsize=256)
def _rehearse(definition: Definition, space: str, starts: int, stage: str) -> None:
    size = len(definition.kinds)
    stages = _Stages(definition, space, [make_target(merge_ties(np.arange(1.0, 20)), space, 0.5)])
    if stage == "search":
        stages.search(draw_starts(starts, size, 0))
    else:
        stages.polish(np.zeros(1, np.intp), np.full((size, 1), np.nan))


class _Stages:
    def __init__(self, definition: Definition, space: str, targets: Sequence[Target]) -> None:
        self.problem = definition, space
        self.binned = [target.binned for target in targets]
        self.exact = [target.exact for target in targets]
        self.knots = np.array([target.knots for target in targets])

    def search(self, draws: Any) -> tuple[Owners, Any]:
        """Each gauge's candidates, of which it has at least one."""
        kernel = partial(compiled(search, *self.problem), draws)
        binned = tuple(_single(np.array(column)) for column in zip(*self.binned, strict=True))
        found = map_blocks(
            kernel, (binned, _single(self.knots)), 64 if on_accelerator() else SEARCH_BLOCK
        )
        found[:, 0] = np.nan_to_num(found[:, 0])
        owners, slots = np.nonzero(~np.isnan(found).any(axis=-1))
        return owners, found[owners, slots].T.astype(np.float64)

    def polish(self, owners: Owners, starts: Any, binned: bool = False) -> Polished:
        curves, tolerance = (self.binned, BINNED_TOLERANCE) if binned else (self.exact, TOLERANCE)
        return self._run(polish, tolerance, curves, owners, starts)

    def walk_edge(self, best: Polished) -> Polished:
        """Try the neighbouring local minima, for as long as one of them is lower."""
        moving = np.arange(len(self.exact))
        for _ in range(MAX_WALKS):
            starts = edge_moves(
                self.problem[0],
                best.free[:, moving].T,
                full_matrices(best.curvature[:, moving]),
                [self.exact[gauge].flow for gauge in moving],
            )
            owners = np.repeat(moving, starts.shape[1])
            tried = self._run(polish, BINNED_TOLERANCE, self.exact, owners, np.vstack(starts).T)
            tried = _best_of(owners, tried)
            lower = tried.value < best.value[moving] * (1 - BINNED_TOLERANCE)
            if not lower.any():
                break
            moving = moving[lower]
            best = _lower(best, moving, self.polish(moving, tried.free[:, lower]))
        return best

    def rescue(self, best: Polished, stuck: Owners) -> Polished:
        found = self._run(rescue, SIMPLEX_SIZE, self.exact, stuck, best.free[:, stuck])
        polished = self.polish(stuck, found.x)
        converged = polished.converged | found.converged
        return _lower(best, stuck, polished._replace(converged=converged))

    def _run(
        self, kernel: Any, setting: float, curves: list[Curve], owners: Owners, starts: Any
    ) -> Any:
        bound = partial(compiled(kernel, *self.problem, tiles_per_block()), setting)
        return map_ragged(bound, curves, PADDING, owners, starts, LANES)


def full_matrices(triangles: Any) -> NDArray[np.float64]:
    """Lane x row x column, from lower triangles with lanes last."""
    size = int((2 * len(triangles)) ** 0.5)
    places = [[entry(i, j) for j in range(size)] for i in range(size)]
    return np.moveaxis(np.asarray(triangles)[places, :], -1, 0)


def _single(values: NDArray[np.floating]) -> NDArray[np.float32]:
    return np.clip(values, 1e-15, 1e15).astype(np.float32)


def _shortlist(owners: Owners, values: Any) -> NDArray[np.intp]:
    """The lanes worth finishing: each gauge's best, and close rivals from other basins."""
    order = np.lexsort((values, owners))
    ranked = values[order]
    is_best = np.diff(owners, prepend=-1) > 0
    close = ranked <= SHORTLIST * ranked[is_best][owners]
    return order[is_best | (close & (ranked > np.roll(ranked, 1) * (1 + SAME_BASIN)))]


def _best_of(owners: Owners, lanes: Polished) -> Polished:
    chosen = np.lexsort((lanes.value, owners))[np.diff(owners, prepend=-1) > 0]
    return jax.tree.map(lambda array: array[..., chosen], lanes)


def _lower(best: Polished, owners: Owners, rivals: Polished) -> Polished:
    """``best``, with the rivals that beat it in its place."""
    wins = np.asarray(rivals.value <= best.value[owners])
    merged = jax.tree.map(np.array, best)
    for kept, rival in zip(merged, rivals, strict=True):
        kept[..., owners[wins]] = rival[..., wins]
    return merged
