"""Learning from trials on the long gauges how wide an interval must be."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.cases import Cases, Estimates

FEWEST_GAUGES = 20  # on which intervals are calibrated

# With too few gauges, errors over their spreads count as Student's, with these scales for a record
# and for gaugings. `python -m bench.extension` gives the coverage of that on small networks.
DEFAULT_SCALES = {False: 0.8, True: 1.4}
_DEFAULT_FREEDOM = 4
_SMALL_RATIO = 0.3  # of an error to its spread, below which its logarithm is only noise
_LEAST_UNEXPLAINED = 0.02  # of the variance, so that a perfect donor has a logarithm
_RIDGE = 10.0  # in trials
_DRY = 1e-5  # in log flow


class Trials(NamedTuple):
    """Windows of the long gauges, each taken as a site."""

    cases: Cases
    found: Estimates
    truth: Floats  # in the logarithms of `found`

    @property
    def errors(self) -> Floats:
        """Give their sizes, but for a dry quantile that is found dry, which any interval holds."""
        wetter = np.maximum(self.found.logs, self.truth) - np.log10(self.cases.offset)[:, None]
        return np.where(wetter > _DRY, abs(self.found.logs - self.truth), np.nan)


class Widths(NamedTuple):
    """What turns the spreads of estimates into the half widths of their intervals."""

    factors: Floats  # for each quantity
    powers: Floats  # quantity x sign of difficulty

    @classmethod
    def default(cls, level: float, quantities: int, *, is_gauged: bool) -> Self:
        """Give the widths that nothing has calibrated."""
        factor = DEFAULT_SCALES[is_gauged] * stdtrit(_DEFAULT_FREEDOM, (1 + level) / 2)
        return cls(np.full(quantities, factor), np.zeros((quantities, 2)))

    def calibrated(
        self, trials: Trials, level: float, rows: np.ndarray | slice = slice(None)
    ) -> "Widths":
        """Make them hold that share of some trials' errors, at easy and at hard sites alike.

        A quantity that too few trials have stays as it is.
        """
        ratios = (trials.errors / trials.found.spread)[rows]
        signs = _difficulty(trials.found)[rows]
        factors, powers = self.factors.copy(), self.powers.copy()
        for k, is_known in enumerate(~np.isnan(ratios.T)):
            if (n := is_known.sum()) >= FEWEST_GAUGES:
                own, x = ratios[is_known, k], signs[is_known, k]
                powers[k] = _slopes(x, np.log(own + _SMALL_RATIO))
                # The rank that holds a further trial so often.
                rank = min(int(np.ceil(level * (n + 1))), n) - 1
                factors[k] = np.sort(own * np.exp(-x @ powers[k]))[rank]
        return Widths(factors, powers)

    def of(self, found: Estimates) -> Floats:
        """Give site x quantity: the half widths."""
        tilt = np.exp((_difficulty(found) * self.powers).sum(axis=-1))
        return self.factors * tilt * found.spread


def _difficulty(found: Estimates) -> Floats:
    """Site x quantity x the logarithms of the spread, and of what the donors leave unexplained."""
    unexplained = 1 - np.nan_to_num(found.correlation).clip(0, 1) ** 2 + _LEAST_UNEXPLAINED
    return np.log(np.stack(np.broadcast_arrays(found.spread, unexplained[:, None]), axis=-1))


def _slopes(x: Floats, y: Floats) -> Floats:
    centred = x - x.mean(axis=0)
    return np.linalg.solve(centred.T @ centred + _RIDGE * np.eye(x.shape[1]), centred.T @ y)
