"""The hypotheses of a run, and the figures that follow from them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr._errors import InputError, require_known
from jaxasr.benchmark._scoring import Errors, count_errors
from jaxasr.data import Condition, Utterance

RESAMPLES = 5000


class Estimate(NamedTuple):
    """A figure in percent, with its 95% bootstrap interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.1f} [{self.low:.1f}, {self.high:.1f}]"


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """Intervals resample the clean utterances, each with all its noisy copies. Comparisons are paired.

    Methods take a set's name, or several for the mean of their figures. `noise`, `snr` and `corpus` narrow it.
    """

    references: Sequence[Utterance]
    hypotheses: Mapping[str, Mapping[Condition, Sequence[Sequence[str]]]]
    """By system and condition, the words for each reference."""
    run: Mapping[str, Any]
    """What `run.json` holds."""

    @property
    def systems(self) -> list[str]:
        return list(self.hypotheses)

    @property
    def conditions(self) -> list[Condition]:
        return list(self.hypotheses[self.systems[0]])

    @property
    def sets(self) -> list[str]:
        return list(dict.fromkeys(condition.set for condition in self.conditions))

    def errors(self, system: str, condition: Condition) -> Errors:
        return Errors(*self._counts(system, condition).sum(0).tolist())

    def accuracy(self, system: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """Word accuracy: the mean over the set's conditions."""
        return _estimate(100 * (1 - self._error_rates(system, sets, **only)))

    def gain(self, system: str, other: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """By how many points `system` is more accurate than `other`."""
        return _estimate(100 * (self._error_rates(other, sets, **only) - self._error_rates(system, sets, **only)))

    def error_reduction(self, system: str, other: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """The share of `other`'s errors that `system` saves. It is −∞ where only `system` makes any."""
        own, others = self._error_rates(system, sets, **only), self._error_rates(other, sets, **only)
        ratio = np.divide(own, others, out=np.where(own > 0, np.inf, 1.0), where=others > 0)
        return _estimate(100 * (1 - ratio))

    def __repr__(self) -> str:
        rows = [["system", *self.sets]]
        rows += [[system, *(str(self.accuracy(system, name)) for name in self.sets)] for system in self.systems]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _counts(self, system: str, condition: Condition) -> np.ndarray:
        require_known("system", system, self.systems)
        require_known("condition", condition.name, [each.name for each in self.conditions])
        pairs = zip(self.references, self.hypotheses[system][condition], strict=True)
        return np.array([count_errors(reference.words, words) for reference, words in pairs])

    def _error_rates(
        self,
        system: str,
        sets: str | Sequence[str],
        *,
        noise: str | None = None,
        snr: float | None = None,
        corpus: str | None = None,
    ) -> np.ndarray:
        """The measured rate, and then that of each resample. Every system gets the same resamples."""
        kept = np.array([corpus in (None, reference.corpus) for reference in self.references])
        by_set = []
        for name in [sets] if isinstance(sets, str) else sets:
            require_known("set", name, self.sets)
            chosen = [
                condition
                for condition in self.conditions
                if condition.set == name and noise in (None, condition.noise) and snr in (None, condition.snr)
            ]
            if not chosen or not kept.any():
                raise InputError(
                    f"set {name} has nothing with noise={noise}, snr={snr}, corpus={corpus}; see conditions"
                )
            by_set.append(np.mean([self._counts(system, condition)[kept] for condition in chosen], axis=0))
        counts = np.mean(by_set, axis=0)
        draws = np.random.default_rng(0).integers(len(counts), size=(RESAMPLES, len(counts)))
        draws = np.vstack([np.arange(len(counts)), draws])
        return counts[:, 1:].sum(1)[draws].sum(1) / counts[:, 0][draws].sum(1)


def _estimate(values: np.ndarray) -> Estimate:
    low, high = np.percentile(values[1:], [2.5, 97.5], method="nearest")
    return Estimate(float(values[0]), float(low), float(high))
