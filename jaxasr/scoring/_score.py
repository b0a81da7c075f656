"""Scoring any system's hypotheses."""

import collections
import dataclasses
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np

from jaxasr.core._errors import InputError, require_known, some
from jaxasr.scoring import _text
from jaxasr.scoring._bootstrap import Estimate, error_rates, estimate, relative_reduction
from jaxasr.scoring._errors import KINDS, Edit, Errors, Pair, align_words, confusion, edits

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
        utterances = ((words, self.hypotheses[key]) for key, words in self.references.items())
        return collections.Counter(
            confusion(words, guesses, edit)
            for (words, guesses), found in zip(utterances, self._edits, strict=True)
            for edit in found
        )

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
    def _edits(self) -> list[tuple[Edit, ...]]:
        return [tuple(edits(words, self.hypotheses[key])) for key, words in self.references.items()]

    @functools.cached_property
    def _counts(self) -> np.ndarray:
        """Each utterance's `Errors`."""
        counts = np.zeros((len(self.references), len(Errors._fields)), int)
        counts[:, 0] = list(map(len, self.references.values()))
        utterances = np.repeat(np.arange(len(counts)), list(map(len, self._edits)))
        kinds = [KINDS.index(kind) for found in self._edits for kind, _, _ in found]
        np.add.at(counts[:, 1:], (utterances, np.array(kinds, int)), 1)
        return counts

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
    keys = sorted(references)
    tables = [{key: tuple(table.get(key, ())) for key in keys} for table in (references, hypotheses)]
    spoken = set[str]().union(*references.values())

    def scored(fold: Callable[[str], list[str]], keys: Collection[str]) -> Score:
        units = functools.cache(fold if unit == "word" else lambda word: "".join(fold(word)))
        return Score(*({key: _joined(map(units, table[key])) for key in keys} for table in tables))

    fold = _normalized if normalize else _case_folded if ignore_case else _unchanged
    result = Score(*tables) if fold is _unchanged and unit == "word" else scored(fold, keys)
    if not any(result.references.values()):
        raise InputError("the references have nothing but punctuation; give lines of an id and its words")
    if not normalize:
        wrong = {key: len(found) for key, found in zip(keys, result._edits, strict=True) if found}
        if unit == "word":
            affected = _merged_or_split(spoken.union(*hypotheses.values()))
            wrong = {key: wrong[key] for key in wrong if not affected.isdisjoint(tables[0][key] + tables[1][key])}
        if (fewer := sum(wrong.values()) - (best := scored(_normalized, wrong)).errors.total) > 0:
            case_alone = scored(_case_folded, wrong).errors == best.errors
            cause = "letter case alone; use --ignore-case or" if case_alone else "letter case or punctuation alone; use"
            warnings.warn(f"{fewer} errors come from {cause} --normalize to count them as right", stacklevel=2)
    if unit == "word" and _UNSPACED.search(" ".join(spoken)):
        warnings.warn("the references are in a script without spaces; use --unit char for their CER", stacklevel=2)
    return result


def _merged_or_split(vocabulary: Collection[str]) -> set[str]:
    """The words that normalising makes equal to another, splits or drops. It changes no errors among the rest."""
    forms = {word: _text.normalize(word) for word in vocabulary}
    shared = collections.Counter(forms.values())
    return {word for word, form in forms.items() if shared[form] > 1 or len(form.split()) != 1}


def _joined(parts: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(itertools.chain.from_iterable(parts))


def _normalized(word: str) -> list[str]:
    return _text.normalize(word).split()


def _case_folded(word: str) -> list[str]:
    return [word.casefold()]


def _unchanged(word: str) -> list[str]:
    return [word]
