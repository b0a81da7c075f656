"""The commands that find words in recordings. Each returns the number of recordings that it had to skip."""

import functools
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr import data, io, models
from jaxasr.cli._batch import Batch, groups, raw_format
from jaxasr.cli._messages import say
from jaxasr.cli._models import chosen_model
from jaxasr.cli._replacing import require_free
from jaxasr.cli._streaming import follow
from jaxasr.cli._writing import FORMS, Destination, TimeMarks, json_record, ranked, segment_lines
from jaxasr.core._errors import InputError
from jaxasr.io.files import write_atomically

_CHUNK_SECONDS = 0.16
_DETECTOR_RATE = 8000  # It looks at nothing higher, and a long recording then takes less memory.
_SUFFIXES = {".ctm": "ctm", ".json": "json", ".jsonl": "json", ".mlf": "mlf", ".textgrid": "textgrid"}


def recognize(
    inputs: list[str],
    form: str,
    nbest: int | None,
    confidence: bool,
    stream: bool,
    raw: str | None,
    allow_commands: bool,
    **chosen: Any,
) -> int:
    if chosen["lexicon"] and not (chosen["lm"] or chosen["words"] or chosen["grammar"]):
        raise InputError("--lexicon only spells words; say which to listen for with --words, --grammar or --lm")
    if stream:
        if nbest or confidence or form not in ("text", "json"):
            raise InputError("--stream prints only its best words, as text or json; leave --nbest and --confidence out")
        return _streamed(inputs, form, chosen_model(**chosen), raw, allow_commands)
    if confidence and form not in ("ctm", "json"):
        raise InputError(f"{form} has no place for confidences; use --confidence with --format ctm or json")
    if nbest and form not in ("text", "json"):
        raise InputError(f"{form} holds one sentence for each recording; use --nbest with --format text or json")
    batch, model = Batch(inputs, raw, allow_commands), chosen_model(**chosen)
    marks, ranks = TimeMarks(batch.recordings), bool(nbest or confidence or chosen["grammar"])
    print("#!MLF!#\n" * (form == "mlf"), end="")
    try:
        for group in groups(batch.map(model.checked, model.rate)):
            recordings, speakers = list(group.values()), [batch.speakers[key] for key in group]
            if ranks:
                results = model.hypotheses(recordings, speakers, count=nbest or 1)
            else:
                results = [[models.Hypothesis(spans, [])] for spans in model.recognize_all(recordings, speakers)]
            for key, found in zip(group, results, strict=True):
                if not found[0].complete:
                    say(f"warning: {key} ends in no sentence of the grammar, so this is its best partial result")
                if form == "ctm":
                    marks.add(key, found[0].words, found[0].confidences if confidence else None)
                elif ranks:
                    print(ranked(key, found, form, listed=bool(nbest)), end="", flush=True)
                else:
                    print(FORMS[form](key, found[0].words), end="", flush=True)
    finally:
        print(marks.text(), end="")
    return batch.failures


def align(
    inputs: list[str],
    form: str | None,
    level: str,
    out: str | None,
    model: str | None,
    lexicon: str | None,
    detection: bool,
    force: bool,
    **reading: Any,
) -> int:
    batch, own = Batch(inputs, **reading), chosen_model(model, lexicon=lexicon, detection=detection)
    form, transcripts = (
        form or _SUFFIXES.get(Path(out or "").suffix.lower(), "ctm"),
        {one.id: _transcript(one) for one in batch.recordings},
    )
    if not any(transcripts.values()):
        raise InputError(
            f"{inputs[0]} has no transcripts; give a corpus, or audio with a .txt or .lab file of the same name"
        )
    if level == "phone" and not own.phones:
        raise InputError("this model has whole words and no phones; use one that was trained with --lexicon")
    read, texts = [model, lexicon, *batch.files], ["#!MLF!#\n"] * (form == "mlf")
    if form == "textgrid" and out is None and batch.ids[1:]:
        raise InputError("a TextGrid holds one recording; give --out a folder")
    grids = Destination(out, "TextGrid", ["TextGrid"], batch.ids, read, force) if out and form == "textgrid" else None
    if out and not grids:
        require_free([out], read, force)
    marks = TimeMarks(batch.recordings)
    for key, found in _aligned(batch, own, transcripts):
        tiers, spans = (
            {"words": found.words} | ({"phones": found.phones} if own.phones else {}),
            found.phones if level == "phone" else found.words,
        )
        if form == "ctm":
            marks.add(key, spans)
        elif form == "json":
            extra = {"phones": [span._asdict() for span in found.phones]} if level == "phone" else {}
            texts.append(json.dumps(json_record(key, found.words) | extra, ensure_ascii=False) + "\n")
        else:
            texts.append(io.textgrid(tiers, found.seconds) if form == "textgrid" else FORMS[form](key, spans))
        if grids:
            write_atomically(grids.path(key), texts.pop())
    texts.append(marks.text())
    if out is None:
        print("".join(texts), end="")
    elif not grids and batch.failures < len(batch.ids):
        write_atomically(out, "".join(texts))
    return batch.failures


def segments(inputs: list[str], form: str, threshold: float | None, pause: float | None, **reading: Any) -> int:
    given = {name: value for name, value in (("threshold", threshold), ("pause", pause)) if value is not None}
    batch = Batch(inputs, **reading)
    for key, found in batch.map(functools.partial(models.find_speech, **given), _DETECTOR_RATE):  # type: ignore[arg-type]
        print(segment_lines(key, found, form), end="", flush=True)
    return batch.failures


def _aligned(batch: Batch, model: models.Model, transcripts: dict[str, Any]) -> Iterator[tuple[str, models.Alignment]]:
    for group in groups(batch.map(model.checked, model.rate)):
        for key in [key for key in group if not transcripts[key]]:
            batch.fail(f"{key} has no transcript; add one")
            del group[key]
        found = model.align_all(
            list(group.values()), [transcripts[key] for key in group], [batch.speakers[key] for key in group]
        )
        for key, alignment in zip(group, found, strict=True):
            if alignment is None:
                batch.fail(f"{key} cannot be aligned to its {len(transcripts[key])} words; check that they are its own")
            else:
                yield key, alignment


def _transcript(recording: data.Recording) -> Sequence[str] | None:
    if recording.words is not None or recording.path is None or recording.start or recording.end is not None:
        return recording.words
    beside = (recording.path.with_suffix(suffix) for suffix in (".txt", ".lab", ".TXT", ".LAB"))
    return next((io.read_labels(file) for file in beside if file.is_file()), None)


def _streamed(inputs: list[str], form: str, model: models.Model, raw: str | None, allow_commands: bool) -> int:
    if inputs == ["-"]:
        if sys.stdin is None:
            raise InputError("standard input is closed; pipe audio into it")
        rate, chunks = io.stream_audio(sys.stdin.buffer, raw_format(raw), _CHUNK_SECONDS)
        follow("stdin", model.stream(rate), chunks, form)
        return 0
    for key, audio in (batch := Batch(inputs, raw, allow_commands)).map(model.checked):
        samples, size = audio.unpadded(), round(_CHUNK_SECONDS * audio.rate)
        follow(key, model.stream(round(audio.rate)), np.split(samples, range(size, len(samples), size)), form)
    return batch.failures
