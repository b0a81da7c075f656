"""Scoring any system's hypotheses."""

import collections
import dataclasses
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxasr.core._errors import InputError, require_known, some
from jaxasr.scoring import _text
from jaxasr.scoring._bootstrap import Estimate, error_rates, estimate, relative_reduction
from jaxasr.scoring._errors import Errors, Pair, align_words, count_errors

Transcripts = Mapping[str, Sequence[str]]

_UNSPACED = re.compile(r"[\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff]{5}")  # Thai, Lao, Japanese and Chinese.


@dataclasses.dataclass(frozen=True)
class Score:
    """Hypotheses beside their references. Intervals resample the utterances, and comparisons are paired.

    Attributes:
        references: The words that were spoken, by utterance id.
        hypotheses: The words that were recognised, with the same ids.
    """

    references: Transcripts
    hypotheses: Transcripts

    @property
    def errors(self) -> Errors:
        """The counts, summed over all utterances."""
        return Errors(*self._counts.sum(0).tolist())

    @property
    def accuracy(self) -> Estimate:
        """Word accuracy in percent, which is 100 minus the WER."""
        return estimate(100 * (1 - self._rates))

    @property
    def alignments(self) -> dict[str, tuple[Pair, ...]]:
        """`align_words` of each utterance, by id."""
        return {key: align_words(words, self.hypotheses[key]) for key, words in self.references.items()}

    @property
    def confusions(self) -> collections.Counter[Pair]:
        """How often each word was taken for each other. None marks a deletion or an insertion."""
        return collections.Counter(pair for pairs in self.alignments.values() for pair in pairs if pair[0] != pair[1])

    def gain(self, other: "Score") -> Estimate:
        """The absolute WER reduction against another system, in percentage points.

        Args:
            other: Another system's score on the same references.
        """
        return estimate(100 * (self._paired(other) - self._rates))

    def error_reduction(self, other: "Score") -> Estimate:
        """The relative WER reduction against another system, in percent.

        Args:
            other: Another system's score on the same references.
        """
        return relative_reduction(self._rates, self._paired(other))

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        return np.array([count_errors(words, self.hypotheses[key]) for key, words in self.references.items()])

    @functools.cached_property
    def _rates(self) -> np.ndarray:
        return error_rates(self._counts)

    def _paired(self, other: "Score") -> np.ndarray:
        if self.references != other.references:
            raise InputError("a paired comparison needs the same references; score both against one")
        return other._rates


def score(
    references: Transcripts,
    hypotheses: Transcripts,
    *,
    ignore_case: bool = False,
    normalize: bool = False,
    unit: str = "word",
) -> Score:
    """Score any recogniser's hypotheses against their references.

    Args:
        references: The words that were spoken, as a list for each utterance id.
        hypotheses: The words that were recognised. If an id is missing, its words count as deleted, with a warning.
        ignore_case: Count words that differ only in letter case as the same.
        normalize: Pass both through `scoring.normalize`, so that neither case nor punctuation counts.
        unit: `word`, or `char` for the character error rate, in which spaces do not count.

    Example:
        >>> result = scoring.score({"a": ["ONE", "TWO"], "b": ["SIX", "OH"]}, {"a": ["ONE", "TWO"], "b": ["SIX"]})
        >>> result.accuracy.value, result.errors.deletions
        (75.0, 1)
    """
    if any(isinstance(words, str) for table in (references, hypotheses) for words in table.values()):
        raise InputError("scoring takes lists of words; split the strings")
    if not any(references.values()):
        raise InputError("the references have no words; give lines of an id and its words")
    if extra := [key for key in hypotheses if key not in references]:
        raise InputError(f"these hypotheses have no reference: {some(extra)}; check the ids, and that REF comes first")
    if missing := [key for key in references if key not in hypotheses]:
        warnings.warn(f"these have no hypothesis, so their words count as deleted: {some(missing)}", stacklevel=2)
    require_known("unit", unit, ("word", "char"))

    def units(words: Sequence[str], fold: Callable[[str], str]) -> tuple[str, ...]:
        folded = [part for word in words for part in (fold(word).split() if fold is _text.normalize else [fold(word)])]
        return tuple(folded if unit == "word" else "".join(folded))

    def scored(fold: Callable[[str], str]) -> Score:
        tables = references, hypotheses
        return Score(*({key: units(table.get(key, ()), fold) for key in sorted(references)} for table in tables))

    result = scored(_text.normalize if normalize else str.casefold if ignore_case else str)
    if not any(result.references.values()):
        raise InputError("the references have nothing but punctuation; give lines of an id and its words")
    if not normalize and (fewer := result.errors.total - (best := scored(_text.normalize)).errors.total) > 0:
        case_alone = scored(str.casefold).errors == best.errors
        cause = "letter case alone; use --ignore-case or" if case_alone else "letter case or punctuation alone; use"
        warnings.warn(f"{fewer} errors come from {cause} --normalize to count them as right", stacklevel=2)
    if unit == "word" and any(map(_UNSPACED.search, itertools.chain(*references.values()))):
        warnings.warn("the references are in a script without spaces; use --unit char for their CER", stacklevel=2)
    return result
