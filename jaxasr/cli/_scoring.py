"""The command that scores hypotheses."""

import json
import math
from pathlib import Path
from typing import Any

from jaxasr import data, io, scoring
from jaxasr.core._errors import InputError, some

_CONFUSIONS = 10
_CORPORA = (".csv", ".tsv", ".scp", ".jsonl", ".json", ".jsonl.gz", ".json.gz")


def score(
    reference: str, hypothesis: str, other: str | None, alignments: bool, ignore_case: bool, as_json: bool
) -> None:
    references, names = _references(reference), [hypothesis] if other is None else [hypothesis, other]
    scores = [scoring.score(references, io.read_transcripts(name), ignore_case=ignore_case) for name in names]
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
        print(f"{hypothesis} gains {scores[0].gain(scores[1])} points on {other},", end=" ")
        print(f"a relative WER reduction of {scores[0].error_reduction(scores[1])}% (paired 95% intervals).")


def _references(path: str) -> dict[str, Any]:
    if not (Path(path).is_dir() or path.lower().endswith(_CORPORA)):
        return io.read_transcripts(path)
    recordings = data.read_corpus(path, allow_commands=True)  # No audio is read, so none of them runs.
    if missing := [own.id for own in recordings if own.words is None]:
        raise InputError(f"{path} has no transcripts for {some(missing)}; add them")
    return {own.id: own.words for own in recordings}


def _record(own: scoring.Score, alignments: bool) -> dict[str, Any]:
    confusions = [[*pair, count] for pair, count in own.confusions.most_common()]
    figures = {"accuracy": own.accuracy.value, "interval": own.accuracy[1:], "wer": 100 - own.accuracy.value}
    return (
        own.errors._asdict()
        | figures
        | {"confusions": confusions}
        | ({"alignments": own.alignments} if alignments else {})
    )


def _show(name: str, own: scoring.Score, alignments: bool) -> None:
    for key, pairs in own.alignments.items() if alignments else ():
        if any(word != guess for word, guess in pairs):
            columns = [
                (a or "*", b or "*", " " if a == b else "I" if a is None else "D" if b is None else "S")
                for a, b in pairs
            ]
            print(key)
            for row, label in enumerate(["REF", "HYP", "   "]):
                print(f"  {label} {' '.join(cells[row].ljust(max(map(len, cells))) for cells in columns)}".rstrip())
    words, substitutions, deletions, insertions = errors = own.errors
    _, low, high = own.accuracy
    interval = f" [{low:.1f}, {high:.1f}]" * (len(own.references) > 1)  # One utterance resamples to itself.
    print(f"{name}: accuracy {errors.accuracy:.2f}%{interval}, WER {100 - errors.accuracy:.2f}%")
    print(f"  {words} words, {substitutions} substitutions, {deletions} deletions, {insertions} insertions")
    for (word, guess), count in own.confusions.most_common(_CONFUSIONS):
        print(f"  {count:5} {word or '*'} -> {guess or '*'}")
