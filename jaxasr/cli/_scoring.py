"""The command that scores hypotheses."""

import json
import math
import unicodedata
from pathlib import Path
from typing import Any

from jaxasr import io, scoring
from jaxasr.cli._segments import words_by_segment
from jaxasr.core._errors import InputError, some

_CONFUSIONS = 10
_RATES, _UNITS = {"word": "WER", "char": "CER"}, {"word": "words", "char": "characters"}
_CORPORA = (".csv", ".tsv", ".scp", ".jsonl", ".json", ".jsonl.gz", ".json.gz")


def score(
    reference: str,
    hypothesis: str,
    other: str | None,
    alignments: bool,
    as_json: bool,
    unit: str | None,
    **folding: bool,
) -> None:
    names = [hypothesis] if other is None else [hypothesis, other]
    references, recordings = _references(reference, timed=any(map(_is_ctm, names)))
    scores = list[scoring.Score]()
    for name in names:
        by_segment = words_by_segment(name, recordings) if _is_ctm(name) else None
        scores.append(scoring.score(references, by_segment or io.read_transcripts(name), unit=unit, **folding))
        unit = scores[0].unit
    if as_json:
        record = _record(scores[0], alignments)
        if other is not None:
            paired = {"gain": scores[0].gain(scores[1]), "error_reduction": scores[0].error_reduction(scores[1])}
            record |= {key: [x if math.isfinite(x) else None for x in value] for key, value in paired.items()}
            record["other"] = _record(scores[1], alignments)
        print(json.dumps(record, indent=2, ensure_ascii=False))
        return
    for name, own in zip(names, scores, strict=True):
        _show(name, own, alignments)
    if other is not None:
        gain, reduction = scores[0].gain(scores[1]), scores[0].error_reduction(scores[1])
        relative = f"a relative {_RATES[scores[0].unit]} reduction of {reduction}%"
        relative = relative if math.isfinite(reduction.value) else "which makes no error"
        intervals = "too few utterances for intervals" if math.isnan(gain.low) else "paired 95% intervals"
        print(f"{hypothesis} gains {gain} points on {other}, {relative} ({intervals}).")


def _is_ctm(path: str) -> bool:
    return path.lower().removesuffix(".gz").endswith(".ctm")


def _references(path: str, *, timed: bool) -> tuple[dict[str, Any], list[Any]]:
    """The words by id and, from a corpus, its recordings. Words with times need a Kaldi directory's segments."""
    if (
        timed
        and Path(path).name == "text"
        and all(Path(path).with_name(own).exists() for own in ("segments", "wav.scp"))
    ):
        path = str(Path(path).with_name("wav.scp"))
    if not (Path(path).is_dir() or path.lower().endswith(_CORPORA)):
        return io.read_transcripts(path), []
    from jaxasr import data  # Late, because it imports JAX, which takes longer than scoring does.

    try:
        recordings = data.read_corpus(path, allow_commands=True)  # No audio is read, so none of them runs.
    except InputError as error:
        if "audio" not in str(error).removeprefix(path) or Path(path).is_dir() or path.lower().endswith(".scp"):
            raise
        return io.read_transcripts(path), []  # It may have only ids and text.
    if missing := [own.id for own in recordings if own.words is None]:
        raise InputError(f"{path} has no transcripts for {some(missing)}; add them")
    return {own.id: own.words for own in recordings}, recordings


def _record(own: scoring.Score, alignments: bool) -> dict[str, Any]:
    confusions = [[*pair, count] for pair, count in own.confusions.most_common()]
    figures = {
        "accuracy": own.accuracy.value,
        "interval": None if math.isnan(own.accuracy.low) else own.accuracy[1:],
        _RATES[own.unit].lower(): 100 - own.accuracy.value,
    }
    return (
        own.errors._asdict()
        | figures
        | {"confusions": confusions}
        | ({"alignments": own.alignments} if alignments else {})
    )


def _width(text: str) -> int:
    """In a terminal's columns."""
    letters = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in letters)


def _show(name: str, own: scoring.Score, alignments: bool) -> None:
    for key, pairs in own.alignments.items() if alignments else ():
        if any(word != guess for word, guess in pairs):
            columns = [
                (a or "*", b or "*", " " if a == b else "I" if a is None else "D" if b is None else "S")
                for a, b in pairs
            ]
            print(key)
            for row, label in enumerate(["REF", "HYP", "   "]):
                padded = (cells[row] + " " * (max(map(_width, cells)) - _width(cells[row])) for cells in columns)
                print(f"  {label} {' '.join(padded)}".rstrip())
    words, substitutions, deletions, insertions = errors = own.errors
    (_, low, high), unit = own.accuracy, own.unit
    interval = "" if math.isnan(low) else f" [{low:.1f}, {high:.1f}]"
    print(f"{name}: accuracy {errors.accuracy:.2f}%{interval}, {_RATES[unit]} {100 - errors.accuracy:.2f}%")
    print(f"  {words} {_UNITS[unit]}, {substitutions} substitutions, {deletions} deletions, {insertions} insertions")
    for (word, guess), count in own.confusions.most_common(_CONFUSIONS):
        print(f"  {count:5} {word or '*'} -> {guess or '*'}")
