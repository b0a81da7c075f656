"""A paper's claim, and the verdict on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.benchmark._protocol import Protocol
from jaxasr.benchmark._results import Results
from jaxasr.scoring import RESAMPLES, Estimate, relative_reduction


class Claim(NamedTuple):
    """A relative WER reduction that a paper reports.

    Attributes:
        id: Its name, such as `P1`.
        system: The row of the paper's tables that is claimed to be better.
        rival: The row that it is compared with.
        sets: The test sets that stand for the paper's.
        paper: The reduction in percent, as it follows from the paper's tables.
    """

    id: str
    system: str
    rival: str
    sets: tuple[str, ...]
    paper: float


class Finding(NamedTuple):
    """A claim as it was measured under one protocol. It is a row of `claims.csv`.

    Attributes:
        claim: The claim's id.
        protocol: The protocol's name.
        system: The system that was tested.
        rival: The system that it was compared with.
        set: The test sets, separated by commas.
        words: The reference words in all their conditions.
        paper: The paper's relative WER reduction in percent.
        ours: The one that was measured.
        low: The lower end of its paired 95% interval.
        high: The upper end.
        verdict: `reproduced` if the interval is above 0 and reaches the paper's figure, and `smaller` if it is above 0
            and below that figure. `not reproduced` if it is neither above 0 nor reaches that figure, and `undecided` if
            it includes both, or if there are too few utterances for an interval.
    """

    claim: str
    protocol: str
    system: str
    rival: str
    set: str
    words: int
    paper: float
    ours: float
    low: float
    high: float
    verdict: str

    @property
    def estimate(self) -> Estimate:
        """The measured reduction with its interval."""
        return Estimate(self.ours, self.low, self.high)


def verdict(paper: float, low: float, high: float) -> str:
    if low > 0:
        return "reproduced" if high >= paper else "smaller"
    return "not reproduced" if high < paper else "undecided"


def repeats(protocol: Protocol, row: str) -> list[str]:
    """A row with each of the protocol's seeds. One that trains no network stays the same."""
    seeded = any("seed" in stage.choices for stage in protocol.system(row).stages)
    return [f"{row}+seed={seed}" if seed and seeded else row for seed in range(protocol.seeds)]


def measure(claim: Claim, protocol: Protocol, results: Results) -> Finding:
    """Errors are pooled over the seeds. Each resample draws the seeds as well as the utterances, for both systems."""
    names = [[protocol.system(row).name for row in repeats(protocol, side)] for side in (claim.system, claim.rival)]
    rates = np.array([[results._error_rates(name, claim.sets) for name in side] for side in names])
    drawn = np.random.default_rng(0).integers(protocol.seeds, size=(protocol.seeds, RESAMPLES + 1))
    drawn[:, 0] = np.arange(protocol.seeds)
    pooled = (np.take_along_axis(side, drawn, 0).mean(0) for side in rates)
    ours, low, high = (value if np.isnan(value) else round(value, 2) + 0.0 for value in relative_reduction(*pooled))
    tested = [condition for condition in results.conditions if condition.set in claim.sets]
    words = sum(len(utterance.words) for condition in tested for utterance in results._references(condition))
    compared = names[0][0], names[1][0], ",".join(claim.sets), words
    return Finding(claim.id, protocol.name, *compared, claim.paper, ours, low, high, verdict(claim.paper, low, high))


def rows_of(claims: Sequence[Claim], protocol: Protocol) -> list[str]:
    sides = (side for claim in claims for side in (claim.rival, claim.system))
    by_seed = zip(*(repeats(protocol, side) for side in sides), strict=True)
    return list(dict.fromkeys(row for rows in by_seed for row in rows))
