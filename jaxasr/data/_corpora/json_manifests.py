"""Corpora as JSON: NeMo's manifests, Hugging Face's metadata, SpeechBrain's, and Lhotse's."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxasr.core._errors import InputError
from jaxasr.data._corpora.rows import Row, names_audio
from jaxasr.io.text import read_lines, read_text

SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz")


def entries(path: Path) -> Iterator[tuple[str, Any]]:
    """Each entry after its place. The file is one JSON value, or has one on each line, whatever its suffix."""
    for place, text in read_lines(path) if _is_by_lines(path) else [(str(path), read_text(path))]:
        try:
            parsed = json.loads(text) if text.strip() else []
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is not JSON ({error}); write it again") from None
        if isinstance(parsed, dict) and parsed and all(map(is_row, parsed.values())):  # SpeechBrain's, by id.
            parsed = [{"id": key, **entry} for key, entry in parsed.items()]
        yield from ((place, entry) for entry in (parsed if isinstance(parsed, list) else [parsed]))


def is_row(entry: Any) -> bool:
    return isinstance(entry, dict) and names_audio(entry)


def rows(path: Path) -> Iterator[Row]:
    for place, entry in entries(path):
        if not is_row(entry):
            raise InputError(f'{place} names no audio file; give it a key such as "audio_filepath"')
        # SpeechBrain gives a segment as an object of file, start and stop, and Hugging Face a file as one of path.
        nested = {name: value for name, value in entry.items() if names_audio([name]) and is_row(value)}
        flat = {name: value for name, value in entry.items() if name not in nested}
        yield place, flat | {name: value for inner in nested.values() for name, value in inner.items()}


def _is_by_lines(path: Path) -> bool:
    if ".jsonl" in path.name.lower():
        return True
    try:
        start = [line for _, line in itertools.islice(read_lines(path), 2)]
    except InputError:  # Such as one long line. Reading it whole names any other cause.
        return False
    return len(start) == 2 and all(line.startswith("{") and line.endswith("}") for line in start)
