"""The hypotheses of a run, and the figures that follow from them."""

import dataclasses
import html
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.benchmark._scoring import Errors, count_errors
from jaxasr.core._errors import InputError, require_known
from jaxasr.data import Condition, Utterance
from jaxasr.decode import Recognizer

RESAMPLES = 5000
_RESAMPLES_AT_ONCE = 100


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
    _recorded: Mapping[Condition, Sequence[Utterance]] = dataclasses.field(default_factory=dict)
    """The references of conditions that have utterances of their own, as in AURORA-2."""
    recognizers: Mapping[str, Recognizer] = dataclasses.field(default_factory=dict)
    """Each system's, before any adaptation. Where sets train apart, the last set's."""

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
        return estimate(100 * (1 - self._error_rates(system, sets, **only)))

    def gain(self, system: str, other: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """By how many points `system` is more accurate than `other`."""
        return estimate(100 * (self._error_rates(other, sets, **only) - self._error_rates(system, sets, **only)))

    def error_reduction(self, system: str, other: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """The share of `other`'s errors that `system` saves. It is −∞ where only `system` makes any."""
        return errors_saved(self._error_rates(system, sets, **only), self._error_rates(other, sets, **only))

    def __repr__(self) -> str:
        rows = [["system", *self.sets]]
        rows += [[system, *(str(self.accuracy(system, name)) for name in self.sets)] for system in self.systems]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        """A notebook shows this: each accuracy and, under it, the paired share of the first row's errors saved."""
        first, rows = self.systems[0], []
        for system in self.systems:
            cells = [str(self.accuracy(system, name)) for name in self.sets]
            for place, name in enumerate(self.sets if system != first else ()):
                cells[place] += f"<br><small>saves {self.error_reduction(system, first, name)}</small>"
            rows.append(f"<tr><th>{html.escape(system)}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>")
        caption = f"Word accuracy, and the share of {first}'s errors that is saved, in percent with 95% intervals"
        head = "".join(f"<th>{html.escape(name)}</th>" for name in ["system", *self.sets])
        return f"<table><caption>{html.escape(caption)}</caption><tr>{head}</tr>{''.join(rows)}</table>"

    def _references(self, condition: Condition) -> Sequence[Utterance]:
        return self._recorded.get(condition, self.references)

    def _counts(self, system: str, condition: Condition) -> np.ndarray:
        require_known("system", system, self.systems)
        require_known("condition", condition.name, [each.name for each in self.conditions])
        pairs = zip(self._references(condition), self.hypotheses[system][condition], strict=True)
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
        by_set = []
        for name in [sets] if isinstance(sets, str) else sets:
            require_known("set", name, self.sets)
            chosen = [
                condition
                for condition in self.conditions
                if condition.set == name and noise in (None, condition.noise) and snr in (None, condition.snr)
            ]
            kept = [[corpus in (None, own.corpus) for own in self._references(condition)] for condition in chosen]
            if not any(map(any, kept)):
                raise InputError(
                    f"set {name} has nothing with noise={noise}, snr={snr}, corpus={corpus}; see conditions"
                )
            by_set.append(_mean([self._counts(system, own)[mask] for own, mask in zip(chosen, kept, strict=True)]))
        return resampled_error_rates(_mean(by_set))


def _mean(counts: Sequence[np.ndarray]) -> np.ndarray:
    """Row by row. Recorded conditions may have fewer utterances than others."""
    return np.mean([np.pad(own, [(0, max(map(len, counts)) - len(own)), (0, 0)]) for own in counts], axis=0)


def resampled_error_rates(counts: np.ndarray) -> np.ndarray:
    """From each utterance's `Errors`: the measured rate, and then that of each resample."""
    random, totals = np.random.default_rng(0), np.column_stack([counts[:, 1:].sum(1), counts[:, 0]])
    chunks = (
        random.integers(len(counts), size=(_RESAMPLES_AT_ONCE, len(counts)))
        for _ in range(RESAMPLES // _RESAMPLES_AT_ONCE)
    )
    errors, words = np.vstack([totals.sum(0), *(totals[draws].sum(1) for draws in chunks)]).T
    return errors / np.maximum(words, 1)


def errors_saved(own: np.ndarray, others: np.ndarray) -> Estimate:
    return estimate(100 * (1 - np.divide(own, others, out=np.where(own > 0, np.inf, 1.0), where=others > 0)))


def estimate(values: np.ndarray) -> Estimate:
    low, high = np.percentile(values[1:], [2.5, 97.5], method="nearest")
    return Estimate(float(values[0]), float(low), float(high))
