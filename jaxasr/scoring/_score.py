"""Scoring any system's hypotheses."""

import collections
import dataclasses
import functools
import itertools
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError, require_known, some
from jaxasr.core._writing import lacks_spaces, without_punctuation
from jaxasr.scoring import _text
from jaxasr.scoring._bootstrap import Estimate, error_rates, estimate, relative_reduction
from jaxasr.scoring._choices import Choices, all_words, best_reading
from jaxasr.scoring._errors import KINDS, Edit, Errors, Pair, align_words, confusion, edits

Transcripts = Mapping[str, Sequence[str]]


@dataclasses.dataclass(frozen=True)
class Score:
    """Hypotheses beside their references. Intervals resample the utterances, and comparisons are paired.

    Attributes:
        references: The words that were spoken, by utterance id. Of `Choices`, they are the reading that fits best.
        hypotheses: The words that were recognised, with the same ids.
        unit: `word`, or `char` if these are characters.
    """

    references: Transcripts
    hypotheses: Transcripts
    unit: str = "word"
    _omitted: Mapping[str, int] = dataclasses.field(default_factory=dict, repr=False)  # Optional words count as right.
    _written: Transcripts | None = dataclasses.field(default=None, repr=False)  # The references as they were given.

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
        counts[:, 0] = [len(words) + self._omitted.get(key, 0) for key, words in self.references.items()]
        utterances = np.repeat(np.arange(len(counts)), list(map(len, self._edits)))
        kinds = [KINDS.index(kind) for found in self._edits for kind, _, _ in found]
        np.add.at(counts[:, 1:], (utterances, np.array(kinds, int)), 1)
        return counts

    @functools.cached_property
    def _rates(self) -> np.ndarray:
        return error_rates(self._counts)

    def _paired(self, other: "Score") -> np.ndarray:
        if (self._written or self.references, self.unit) != (other._written or other.references, other.unit):
            raise InputError("a paired comparison needs the same references; score both against one")
        return other._rates


def score(
    references: Transcripts,
    hypotheses: Transcripts,
    *,
    ignore_case: bool = False,
    normalize: bool = False,
    unit: str | None = None,
) -> Score:
    """Score any recogniser's hypotheses against their references.

    Args:
        references: The words that were spoken, as a list for each utterance id.
        hypotheses: The words that were recognised. If an id is missing, its words count as deleted, with a warning.
        ignore_case: Count words that differ only in letter case as the same.
        normalize: Pass both through `scoring.normalize`, so that neither case nor punctuation counts.
        unit: `word`, or `char` for the character error rate, in which spaces do not count. By default it is `word`,
            unless the text is in a script without spaces.

    Example:
        >>> result = scoring.score({"a": ["ONE", "TWO"], "b": ["SIX", "OH"]}, {"a": ["ONE", "TWO"], "b": ["SIX"]})
        >>> result.accuracy.value, result.errors.deletions
        (75.0, 1)
    """
    if any(isinstance(words, str) for table in (references, hypotheses) for words in table.values()):
        raise InputError("scoring takes lists of words; split the strings")
    if not any(references.values()):
        raise InputError("the references have no words; give lines of an id and its words")
    references, hypotheses = _by_plain_ids(references), _by_plain_ids(hypotheses)
    if extra := [key for key in hypotheses if key not in references]:
        raise InputError(f"these hypotheses have no reference: {some(extra)}; check the ids, and that REF comes first")
    if missing := [key for key in references if key not in hypotheses]:
        warnings.warn(f"these have no hypothesis, so their words count as deleted: {some(missing)}", stacklevel=2)
    if unit is None and (lacks_spaces(references.values()) or lacks_spaces(hypotheses.values())):
        cure = "use --unit char to say so, or --unit word for the words between its spaces"
        warnings.warn(f"the text is in a script without spaces, so its characters are scored; {cure}", stacklevel=2)
        unit = "char"
    require_known("unit", unit := unit or "word", ("word", "char"))
    keys = sorted(references)
    tables = [{key: table.get(key, ()) for key in keys} for table in (references, hypotheses)]
    transcripts = [*references.values(), *hypotheses.values()]
    marked = [words for words in transcripts if isinstance(words, Choices)]
    vocabulary = set[str]().union(*transcripts, *map(all_words, marked))

    def scored(keys: Collection[str], cut: _text.Units, ignore_case: bool) -> Score:
        folding = _text.Folding(vocabulary, cut, ignore_case=ignore_case, characters=unit == "char")
        found = {key: _compared(tables[0][key], tables[1][key], folding) for key in keys}
        spoken, recognised, omitted = ({key: own[part] for key, own in found.items()} for part in range(3))
        return Score(spoken, recognised, unit, omitted, tables[0])

    as_given = unit == "word" and not marked and unicodedata.is_normalized("NFC", " ".join(vocabulary))
    if as_given and not (normalize or ignore_case):
        result = Score(*tables)  # type: ignore[arg-type]
    else:
        result = scored(keys, without_punctuation if normalize else _whole, normalize or ignore_case)
    if not (any(result.references.values()) or any(result._omitted.values())):
        raise InputError("the references have nothing but punctuation; give lines of an id and its words")
    if not normalize:
        wrong = {key: len(found) for key, found in zip(keys, result._edits, strict=True) if found}
        if as_given:
            affected = _merged_or_split(vocabulary)
            wrong = {key: wrong[key] for key in wrong if not affected.isdisjoint(tables[0][key] + tables[1][key])}
        if (fewer := sum(wrong.values()) - (best := scored(wrong, without_punctuation, True)).errors.total) > 0:
            case_alone = scored(wrong, _whole, True).errors == best.errors
            cause = "letter case alone; use --ignore-case or" if case_alone else "letter case or punctuation alone; use"
            warnings.warn(f"{fewer} errors come from {cause} --normalize to count them as right", stacklevel=2)
    return result


def _by_plain_ids(table: Transcripts) -> dict[str, tuple[str, ...]]:
    """macOS spells the names of files in Unicode's other form."""
    found = {
        unicodedata.normalize("NFC", key) if isinstance(key, str) else key: (
            words if isinstance(words, tuple) else tuple(words)
        )
        for key, words in table.items()
    }
    if len(found) < len(table):
        raise InputError("two ids differ only in how Unicode encodes their accents; keep one of each")
    return found


def _compared(reference: Sequence[str], hypothesis: Sequence[str], folding: _text.Folding) -> tuple[Any, ...]:
    """The units of each, and the number of the reference's optional units that were left out."""

    def read(words: Sequence[str], facing: Sequence[str], other: Sequence[str] | None) -> tuple[tuple[str, ...], int]:
        units = folding.facing(facing)
        if isinstance(words, Choices) and other is not None:
            return best_reading(words, units, other)
        return tuple(itertools.chain.from_iterable(map(units, words))), 0

    guesses = read(hypothesis, all_words(reference), None)[0]
    spoken, omitted = read(reference, guesses if folding.compares_words else all_words(hypothesis), guesses)
    return (
        spoken,
        read(hypothesis, all_words(reference), spoken)[0] if isinstance(hypothesis, Choices) else guesses,
        omitted,
    )


def _merged_or_split(vocabulary: Collection[str]) -> set[str]:
    """The words that normalising makes equal to another, splits or drops. It changes no errors among the rest."""
    forms = {word: _text.normalize(word) for word in vocabulary}
    shared = collections.Counter(forms.values())
    return {word for word, form in forms.items() if shared[form] > 1 or len(form.split()) != 1}


def _whole(word: str) -> list[str]:
    return [unicodedata.normalize("NFC", word)]
