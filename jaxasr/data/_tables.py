"""Corpora as CSV or TSV."""

import csv
import io
import re
from pathlib import Path, PureWindowsPath

from jaxasr.core._errors import InputError
from jaxasr.data._corpus import Recording, Source, located, seconds_in
from jaxasr.io.text import read_text, split_words

_COLUMNS = {
    "audio": (
        "audio",
        "path",
        "wav",
        "file",
        "filename",
        "filepath",
        "audiopath",
        "audiofile",
        "audiofilepath",
        "wavpath",
        "wavfilename",
    ),
    "text": ("text", "transcript", "transcription", "sentence", "words", "wrd", "label"),
    "id": ("id", "uttid", "utteranceid", "utt", "key"),
    "speaker": ("speaker", "speakerid", "spk", "spkid", "clientid"),
    "start": ("start", "starttime", "begin", "offset"),
    "end": ("end", "endtime"),
}
"""The headers that each column may have, in order of preference. Case, spaces and punctuation are ignored."""
_HEADER_LINES = 20


def read_corpus_table(path: Path) -> list[Recording]:
    text = read_text(path)
    delimiter, skipped, header = _header(text, path)
    columns = {
        role: next((header.index(name) for name in names if name in header), None) for role, names in _COLUMNS.items()
    }
    if repeated := [
        header[index] for index in columns.values() if index is not None and header.count(header[index]) > 1
    ]:
        raise InputError(f"{path} has two columns named {repeated[0]}; rename one")
    lines, recordings = text.split("\n")[skipped + 1 :], []
    # Tab-separated corpora such as Common Voice leave quotes as they are, so there each line stands alone.
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = (_tabbed(line) for line in lines) if delimiter == "\t" else reader
    try:
        for index, row in enumerate(rows, 1):
            place = f"{path}, line {skipped + 1 + (index if delimiter == chr(9) else reader.line_num)}"
            if any(cell.strip() for cell in row[len(header) :]):
                raise InputError(f"{place} has more cells than the header; put quotes around text with {delimiter!r}")
            if delimiter == "\t" and len(row) < len(header) and row[-1].startswith('"'):
                raise InputError(f"{place} ends inside quotes; take the line break out of that cell")
            cells = {role: row[at].strip() for role, at in columns.items() if at is not None and at < len(row)}
            if any(cells.values()) and list(map(_plain, row)) != header:
                recordings.append(_recording(cells, place, path.parent))
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + 1 + reader.line_num}: {error}; close or double its quotes") from None
    return recordings


def _recording(cells: dict[str, str], place: str, folder: Path) -> Recording:
    if not (audio := cells.get("audio")):
        raise InputError(f"{place} names no audio file; add one, or remove the row")
    start, end = (seconds_in(cells[role], place) if cells.get(role) else None for role in ("start", "end"))
    name = cells.get("id") or PureWindowsPath(audio).stem + ("" if start is None else f"-{round(start * 1000):08}")
    file = located(audio, folder)
    if not file.parent.is_dir() or (folder / "clips").is_dir():
        file = located(audio, folder, folder / "clips")
    words = split_words(cells["text"]) if cells.get("text") else None
    return Recording(name, Source(file), words, cells.get("speaker") or None, start or 0.0, end)


def _header(text: str, path: Path) -> tuple[str, int, list[str]]:
    """The delimiter, the number of lines above the header, and its names."""
    for number, line in enumerate(text.split("\n", _HEADER_LINES)[:_HEADER_LINES]):
        splits = {mark: list(map(_plain, line.split(mark))) for mark in ",\t;|"}
        for mark, names in sorted(splits.items(), key=lambda pair: -len(pair[1])):
            alone = len(names) == 1 and any(other in text for other in "\t;|,")
            if set(names) & set(_COLUMNS["audio"]) and not alone:
                return mark, number, names
    raise InputError(
        f"{path} has no header with a column for the audio; start it with a line such as path,text,speaker"
    )


def _tabbed(line: str) -> list[str]:
    cells = line.split("\t")
    return [cell[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*"', cell) else cell for cell in cells]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
