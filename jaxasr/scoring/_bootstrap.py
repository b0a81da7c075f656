"""Bootstrap confidence intervals for word error rates (Bisani and Ney, 2004)."""

import functools
import math
from typing import NamedTuple

import numpy as np

RESAMPLES = 5000
_RESAMPLES_AT_ONCE = 100
_LEAST_UNITS = 10  # The resamples of fewer say little about how far the figure could be off.
_MOST_GROUPS = 5000  # Grouping then moves an interval's ends by less than the choice of resamples does.


class Estimate(NamedTuple):
    """A figure in percent, with its 95% bootstrap interval. Fewer than ten utterances give none, and its ends are NaN.

    Attributes:
        value: The figure as measured.
        low: The 2.5th percentile of the resampled figures.
        high: Their 97.5th percentile.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return "undefined"
        return f"{self.value:.1f}" + f" [{self.low:.1f}, {self.high:.1f}]" * (not math.isnan(self.low))


def error_rates(counts: np.ndarray) -> np.ndarray:
    """The WER as measured, followed by the WER of each bootstrap resample of the utterances.

    The resamples depend only on the number of utterances, so the rates of two systems are paired. More than 5,000
    utterances are dealt at random into 5,000 groups, which are resampled in their place.

    Args:
        counts: Each utterance's `Errors`, of shape (utterances, 4).

    Returns:
        Fractions, of shape (1 + `RESAMPLES`,). The resamples of fewer than ten utterances are NaN.
    """
    totals = np.column_stack([counts[:, 1:].sum(1), counts[:, 0]]).astype(float)
    if len(totals) < _LEAST_UNITS:
        return np.r_[totals[:, 0].sum() / max(totals[:, 1].sum(), 1), np.full(RESAMPLES, np.nan)]
    if len(totals) > _MOST_GROUPS:
        groups = np.random.default_rng(1).permutation(len(totals)) % _MOST_GROUPS
        totals = np.column_stack([np.bincount(groups, column) for column in totals.T])
    errors, words = np.vstack([totals.sum(0), *(drawn @ totals for drawn in _times_drawn(len(totals)))]).T
    return errors / np.maximum(words, 1)


@functools.lru_cache(maxsize=4)
def _times_drawn(count: int) -> np.ndarray:
    """How often each resample holds each utterance, of shape (blocks, resamples in a block, count)."""
    random = np.random.default_rng(0)
    times = np.empty((RESAMPLES // _RESAMPLES_AT_ONCE, _RESAMPLES_AT_ONCE, count), np.uint8)
    for block in times:
        block[:] = [np.bincount(drawn, minlength=count) for drawn in random.integers(count, size=block.shape)]
    return times


def relative_reduction(rates: np.ndarray, rival: np.ndarray) -> Estimate:
    """The relative WER reduction in percent. It is −∞, and prints as undefined, where only the rival makes no error.

    Args:
        rates: The system's `error_rates`.
        rival: Those of the system that it is compared with, on the same utterances.
    """
    return estimate(100 * (1 - np.divide(rates, rival, out=np.where(rates > 0, np.inf, 1.0), where=rival != 0)))


def estimate(values: np.ndarray) -> Estimate:
    """A measured figure with its percentile interval.

    Args:
        values: The measured figure followed by the resampled ones, such as any function of `error_rates`.
    """
    if np.isnan(values[1:]).any():
        return Estimate(float(values[0]), math.nan, math.nan)  # As one object, NaN lets equal estimates compare equal.
    low, high = np.percentile(values[1:], [2.5, 97.5], method="nearest")
    return Estimate(float(values[0]), float(low), float(high))
