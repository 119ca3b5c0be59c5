"""Posteriors against emcee, the bootstrap against SciPy and NumPy, and R-hat against libraries.

Every peer starts from our fit and gets merged ties. The peers of the posterior and of the refits
are also given the short curves that jaxfdc itself works on, which is their fastest form. Times are
CPU times, taken in turns.
"""

import time
import warnings
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import TypeVar

import jax
import numpy as np
import pandas as pd
from scipy.optimize import least_squares, leastsq
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import jaxfdc
from bench.common import Row, gauged_flows
from bench.fit_peers import Merged, merged
from bench.formulas import Floats, empirical, errors
from bench.studies import resampled_years
from jaxfdc.batching.devices import kernel_settings
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.profiles import Curve
from jaxfdc.curves.weighted import Errors, condensed, in_slots
from jaxfdc.numerics import diagnostics as ours
from jaxfdc.uncertainty.stages import MAX_DENSITY_ERROR

Value = TypeVar("Value")
Other = TypeVar("Other")
Part = TypeVar("Part")

MODEL = "kosugi3"
POINTS = 128
WALKERS, STEPS = 128, 600  # as with ours, the first sixth is discarded
PEER_GAUGES = 3
PEER_REPLICATES = 200
EXACT_REPLICATES = 5


def run() -> list[Row]:
    warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
    flows = gauged_flows().dropna(axis=1, thresh=15 * 365).iloc[:, ::33]
    with threadpool_limits(1):  # or the idle threads of BLAS would count against the peers
        return [*_posteriors(flows), *_refits(flows), _empirical(flows), *_diagnostics()]


def _cpu(work: Callable[[], Value]) -> tuple[Value, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def _in_turns(
    ours: Callable[[], Value], peer: Callable[[Part], Other], parts: Iterable[Part]
) -> tuple[Value, float, list[Other], float]:
    """Our result and mean time once compiled, and the peer's results and whole time."""
    value = ours()
    turns = [(*_cpu(partial(peer, part)), _cpu(ours)[1]) for part in parts]
    others, theirs, own = zip(*turns, strict=True)
    return value, float(np.mean(own)), list(others), sum(theirs)


def _posteriors(flows: pd.DataFrame) -> list[Row]:
    def table_of(sampler: str) -> pd.DataFrame:
        table = jaxfdc.sample(flows, MODEL, sampler=sampler, keep_draws=False).to_frame()
        return table[table.status == "ok"].set_index("gauge")

    rows = []
    for sampler in ("dream", "hmc"):
        table, first = _cpu(partial(table_of, sampler))
        gauges = table.index.unique()[:PEER_GAUGES]
        for short, form in ((False, "merged ties"), (True, "our condensed curves")):
            peer = partial(_emcee, flows, table, short)
            _, seconds, walks, theirs = _in_turns(partial(table_of, sampler), peer, gauges)
            means = np.concatenate([walk.mean(axis=(1, 2)) for walk in walks])
            gap = (abs(table.loc[gauges, "mean"] - means) / table.loc[gauges, "sd"]).max()
            rows.append(
                Row(
                    f"{MODEL} posterior by {sampler.upper()}, {flows.shape[1]} MOPEX gauges",
                    "effective sample",
                    seconds / table.groupby("gauge").ess.min().sum(),
                    f"emcee, vectorised, with differential evolution, on {form}",
                    theirs / sum(diagnose(walk).ess.min() for walk in walks),
                    quality=f"means agree to {gap:.2f} SD",
                    compile_seconds=max(first - seconds, 0),
                )
            )
    return rows


def _emcee(flows: pd.DataFrame, table: pd.DataFrame, short: bool, gauge: str) -> Floats:
    """Parameter x walker x step. The walkers are given our fit and our SDs to start from."""
    import emcee

    values, ours = flows[gauge].dropna().to_numpy(), table.loc[gauge]
    n, curve = (values > 0).sum(), merged(values)
    y, e, weight, rest = np.unique(values[values > 0]), curve.e, curve.weight**2, curve.within_ties
    start = np.random.default_rng(0).normal(ours["estimate"], ours["sd"], (WALKERS, len(ours)))
    log_density = exact = partial(_log_density, n, y, e, weight, rest)
    points = POINTS
    while short and points < len(y):  # as in jaxfdc, the curve grows until it is good enough
        few = _shortened(Errors(Curve(y, e, curve.weight), len(y), rest, 1.0 * n), points)
        flow, exceedance, root_weight = few.curve
        trial = partial(_log_density, n, flow, exceedance, root_weight**2, few.constant)
        if (trial(start[:24]) - exact(start[:24])).std() <= MAX_DENSITY_ERROR:
            log_density = trial
            break
        points *= 2
    moves = emcee.moves.DEMove()
    sampler = emcee.EnsembleSampler(WALKERS, len(ours), log_density, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(start, STEPS)
    return sampler.get_chain(discard=STEPS // 6).T


def _log_density(
    n: int, y: Floats, e: Floats, weight: Floats, rest: float, walkers: Floats
) -> Floats:
    a, b, c = walkers.T[..., None]
    misfit = ndtr(np.log(np.maximum((y - c) / (a - c), 1e-300)) * (-1 / b)) - e
    value = -n / 2 * np.log((misfit * misfit) @ weight + rest)
    return np.where(((b > 0) & (c < a))[:, 0], value, -np.inf)


@cache
def _repeats(gauge: str) -> Floats:
    return 1.0 * resampled_years(gauged_flows()[gauge])


def diagnose(draws: Floats) -> ours.Diagnostics:
    with kernel_settings():
        return jax.device_get(compiled(ours.diagnose)(draws))


def _shortened(exact: Errors, points: int) -> Errors:
    """One of our short curves, with no spare points."""
    with kernel_settings():
        padded = in_slots(1 << 13, exact)
        short = jax.device_get(compiled(condensed, "exceedance", points)(padded, points))
    is_point = short.curve.root_weight > 0
    return short._replace(curve=Curve(*(column[is_point] for column in short.curve)))


def _by_year(flows: pd.DataFrame, gauge: str) -> tuple[Floats, np.ndarray, Floats]:
    """The valid flows, the year of each, and how often each of our replicates has each year."""
    flow = flows[gauge].dropna()
    year = pd.factorize(flow.index.year + (flow.index.month >= 10))[0]
    return flow.to_numpy(), year, _repeats(gauge)


def _counts(values: Floats, year: np.ndarray) -> tuple[Floats, Floats]:
    """The distinct flows, and their days as year x flow."""
    y, place = np.unique(values, return_inverse=True)
    counts = np.bincount(year * len(y) + place, minlength=(year.max() + 1) * len(y))
    return y, counts.reshape(-1, len(y)).astype(float)


def _refits(flows: pd.DataFrame) -> list[Row]:
    ours = partial(jaxfdc.bootstrap, flows, MODEL)
    result, first = _cpu(ours)
    table = result.to_frame().query("parameter in ['a', 'b', 'c'] and status == 'ok'")
    table = table.set_index("gauge")
    gauges = table.index.unique()
    exact = np.array([_exact_refits(flows, table, gauge) for gauge in gauges])
    spread = table.sd.to_numpy().reshape(-1, 1, 3)

    def gap(found: Iterable[Floats]) -> float:
        return (abs(np.array([f[:EXACT_REPLICATES, :3] for f in found]) - exact) / spread).max()

    rows = []
    for short, form in ((False, "merged ties"), (True, f"our {POINTS} runs")):
        _, seconds, parts, theirs = _in_turns(
            ours,
            lambda some, short=short: [_minpack(flows, table, short, gauge) for gauge in some],
            np.array_split(gauges.to_numpy(), PEER_GAUGES),
        )
        found = [refits for part in parts for refits in part]
        own = gap(result.draws(gauge).to_numpy() for gauge in gauges)
        rows.append(
            Row(
                f"{MODEL} bootstrap, {flows.shape[1]} MOPEX gauges x 1,000",
                "replicate",
                seconds / (1000 * flows.shape[1]),
                f"MINPACK with an analytic Jacobian, from our fit, on {form}",
                theirs / (PEER_REPLICATES * len(gauges)),
                quality=f"within {own:.3f} SD of whole refits; the peer within {gap(found):.3f}",
                compile_seconds=max(first - seconds, 0),
            )
        )
    return rows


def _exact_refits(flows: pd.DataFrame, table: pd.DataFrame, gauge: str) -> list[Floats]:
    values, year, repeats = _by_year(flows, gauge)
    records = (np.repeat(values, times[year].astype(int)) for times in repeats[:EXACT_REPLICATES])
    misfits = (partial(errors, MODEL, "exceedance", *empirical(record)) for record in records)
    start = table.loc[gauge].estimate.to_numpy()
    return [least_squares(misfit, start, method="lm").x for misfit in misfits]


def _minpack(flows: pd.DataFrame, table: pd.DataFrame, short: bool, gauge: str) -> Floats:
    values, year, repeats = _by_year(flows, gauge)
    y, counts = _counts(values, year)
    y, counts = y[y > 0], counts[:, y > 0]
    logs = counts * np.log(y)
    if short:
        below = counts.sum(axis=0).cumsum()
        edges = np.rint(below[-1] * np.sin(np.pi / 2 * np.arange(POINTS) / POINTS) ** 2)
        starts = np.unique(below.searchsorted(edges + 0.5).clip(max=len(below) - 1))
        counts, logs = (np.add.reduceat(array, starts, axis=1) for array in (counts, logs))
    days, sums = (repeats[:PEER_REPLICATES] @ array for array in (counts, logs))
    start, found = table.loc[gauge].estimate.to_numpy(), []
    for own, total in zip(days, sums, strict=True):
        own, total = own[own > 0], total[own > 0]
        e = 1 - (own.cumsum() - own / 2) / own.sum()
        found.append(_refit(Merged(np.exp(total / own), e, np.sqrt(own), 0.0), start))
    return np.array(found)


def _refit(curve: Merged, start: Floats) -> Floats:
    y, e, weight, _ = curve

    def misfit(params: Floats) -> Floats:
        a, b, c = params
        return weight * (ndtr(np.log(np.maximum((y - c) / (a - c), 1e-300)) * (-1 / b)) - e)

    def slopes(params: Floats) -> Floats:
        a, b, c = params
        above = np.maximum(y - c, 1e-100)
        z = np.log(above / (a - c)) / b
        density = weight * np.exp(-z * z / 2) / (b * np.sqrt(2 * np.pi))
        return np.array([density / (a - c), density * z, density * (1 / above - 1 / (a - c))])

    with np.errstate(all="ignore"):
        return leastsq(misfit, start, Dfun=slopes, col_deriv=True, ftol=1e-5)[0]


def _empirical(flows: pd.DataFrame) -> Row:
    def by_numpy(gauge: str) -> Floats:
        values, year, repeats = _by_year(flows, gauge)
        y, counts = _counts(values, year)
        below = repeats @ counts.cumsum(axis=1)
        places = below[:, -1:] * (1 - np.array([0.05, 0.1, 0.5, 0.9, 0.95])) - 0.5
        ranks = np.hstack([np.floor(places), np.ceil(places)])
        found = [row.searchsorted(rank, "right") for row, rank in zip(below, ranks, strict=True)]
        low, high = np.split(y[found], 2, axis=1)
        return low + places % 1 * (high - low)

    ours = partial(jaxfdc.bootstrap, flows, "empirical")
    result, seconds, found, theirs = _in_turns(ours, lambda _: [*map(by_numpy, flows)], range(3))
    own = np.array([result.draws(gauge).iloc[:, 1:] for gauge in flows])
    return Row(
        f"empirical bootstrap, {flows.shape[1]} MOPEX gauges x 1,000",
        "gauge",
        seconds / flows.shape[1],
        "NumPy on merged ties, as one matrix product",
        theirs / 3 / flows.shape[1],
        quality=f"quantiles agree to {abs(own - found[0]).max():.0e}",
    )


def _diagnostics() -> list[Row]:
    """R-hat and both sample sizes of one gauge's 3 x 8 x 500 draws."""
    import arviz
    from blackjax import diagnostics

    draws = np.random.default_rng(0).normal(size=(20, 3, 8, 500)).cumsum(axis=-1) % 3

    def by_arviz(gauge: Floats) -> list[list[float]]:
        ess = [[arviz.ess(x, method=kind) for x in gauge] for kind in ("bulk", "tail")]
        return [[arviz.rhat(x) for x in gauge], *ess]

    functions = diagnostics.rhat, diagnostics.ess_bulk, diagnostics.ess_tail
    kernel = jax.jit(jax.vmap(lambda x: [function(x) for function in functions]))

    def by_blackjax(gauge: Floats) -> list[Floats]:
        with jax.enable_x64(True):
            return jax.device_get(kernel(gauge))

    rows = []
    for name, peer in (("ArviZ", by_arviz), ("BlackJAX, compiled", by_blackjax)):
        first = _cpu(partial(peer, draws[0]))[1]
        own, seconds, found, theirs = _in_turns(partial(diagnose, draws[0]), peer, draws)
        quality = (
            f"agree to {abs(np.array(found[0]) / own - 1).max():.0e}; first call {first:.2f} s"
        )
        rows.append(
            Row("R-hat and ESS", "gauge", seconds, name, theirs / len(draws), quality=quality)
        )
    return rows
