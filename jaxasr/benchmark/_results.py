"""The hypotheses of a run, and the figures that follow from them."""

import collections
import dataclasses
import functools
import html
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.data import Condition, Utterance
from jaxasr.decode import Recognizer
from jaxasr.scoring import Errors, Estimate, count_errors, error_rates, estimate, relative_reduction


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """The hypotheses of a run, and the accuracies and comparisons that follow from them.

    Confidence intervals resample the clean utterances, each with all its noisy copies. Comparisons are paired.

    Attributes:
        references: The clean test utterances.
        hypotheses: By system and condition, the recognised words of each reference.
        run: The record that `run.json` holds.
        recognizers: Each system's recogniser, before any adaptation. Where sets train apart, it is the last set's.
    """

    references: Sequence[Utterance]
    hypotheses: Mapping[str, Mapping[Condition, Sequence[Sequence[str]]]]
    run: Mapping[str, Any]
    _recorded: Mapping[Condition, Sequence[Utterance]] = dataclasses.field(default_factory=dict)  # See `Task.recorded`.
    recognizers: Mapping[str, Recognizer] = dataclasses.field(default_factory=dict)

    @property
    def systems(self) -> list[str]:
        """The names of the systems."""
        return list(self.hypotheses)

    @property
    def conditions(self) -> list[Condition]:
        """The test conditions."""
        return list(self.hypotheses[self.systems[0]])

    @property
    def sets(self) -> list[str]:
        """The names of the test sets."""
        return list(dict.fromkeys(condition.set for condition in self.conditions))

    def errors(self, system: str, condition: Condition) -> Errors:
        """The counts of words, substitutions, deletions and insertions in one condition.

        Args:
            system: One of `systems`.
            condition: One of `conditions`.
        """
        return Errors(*self._counts(system, condition).sum(0).tolist())

    def accuracy(self, system: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """Word accuracy in percent, which is 100 minus the WER, as the mean over a set's conditions.

        Args:
            system: One of `systems`.
            sets: One of `sets`, or several for the mean of their figures.
            **only: `noise`, `snr` and `corpus` narrow the sets.
        """
        return estimate(100 * (1 - self._error_rates(system, sets, **only)))

    def gain(self, system: str, other: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """The difference in word accuracy, in points.

        Args:
            system: One of `systems`.
            other: The system whose accuracy is subtracted.
            sets: One of `sets`, or several.
            **only: As for `accuracy`.
        """
        return estimate(100 * (self._error_rates(other, sets, **only) - self._error_rates(system, sets, **only)))

    def error_reduction(self, system: str, other: str, sets: str | Sequence[str], **only: Any) -> Estimate:
        """The relative WER reduction, in percent. It is −∞ where only `system` makes errors.

        Args:
            system: One of `systems`.
            other: The system whose WER is reduced.
            sets: One of `sets`, or several.
            **only: As for `accuracy`.
        """
        return relative_reduction(self._error_rates(system, sets, **only), self._error_rates(other, sets, **only))

    def __repr__(self) -> str:
        rows = [["system", *self.sets]]
        rows += [[system, *(str(self.accuracy(system, name)) for name in self.sets)] for system in self.systems]
        return aligned(rows)

    def _repr_html_(self) -> str:
        """A notebook shows this: each accuracy and, under it, the relative WER reduction against the first row."""
        first, rows = self.systems[0], []
        for system in self.systems:
            cells = [str(self.accuracy(system, name)) for name in self.sets]
            for place, name in enumerate(self.sets if system != first else ()):
                cells[place] += f"<br><small>WER reduction {self.error_reduction(system, first, name)}</small>"
            rows.append(f"<tr><th>{html.escape(system)}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>")
        caption = f"Word accuracy, and the relative WER reduction against {first}, in percent with 95% intervals"
        head = "".join(f"<th>{html.escape(name)}</th>" for name in ["system", *self.sets])
        return f"<table><caption>{html.escape(caption)}</caption><tr>{head}</tr>{''.join(rows)}</table>"

    def _references(self, condition: Condition) -> Sequence[Utterance]:
        return self._recorded.get(condition, self.references)

    def _counts(self, system: str, condition: Condition) -> np.ndarray:
        require_known("system", system, self.systems)
        require_known("condition", condition.name, [each.name for each in self.conditions])
        if (system, condition) not in self._counted:
            pairs = zip(self._references(condition), self.hypotheses[system][condition], strict=True)
            self._counted[system, condition] = np.array([count_errors(own.words, words) for own, words in pairs])
        return self._counted[system, condition]

    @functools.cached_property
    def _counted(self) -> dict[tuple[str, Condition], np.ndarray]:
        return {}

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
        names = [sets] if isinstance(sets, str) else sets
        totals: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(len(Errors._fields)))
        for name in names:
            require_known("set", name, self.sets)
            chosen = [
                condition
                for condition in self.conditions
                if condition.set == name and noise in (None, condition.noise) and snr in (None, condition.snr)
            ]
            pairs = (zip(self._references(one), self._counts(system, one), strict=True) for one in chosen)
            kept = [(own.id, counts) for own, counts in itertools.chain(*pairs) if corpus in (None, own.corpus)]
            if not kept:
                raise InputError(
                    f"set {name} has nothing with noise={noise}, snr={snr}, corpus={corpus}; see conditions"
                )
            for utterance, counts in kept:
                totals[utterance] += counts / len(chosen) / len(names)
        return error_rates(np.array(list(totals.values())))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
