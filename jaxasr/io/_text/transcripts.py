"""Files that hold the transcripts of many utterances."""

import csv
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxasr.core._errors import InputError
from jaxasr.io._text.ctm import read_ctm
from jaxasr.io._text.labels import MLF, Words, mlf_entries, without_pauses
from jaxasr.io.files import PathLike
from jaxasr.io.text import numbered_lines, split_words, unique
from jaxasr.scoring import Choices

Entries = Iterator[tuple[str, Words]]

_TRN = re.compile(r"(.*?)\s*\(([^()\s]+)(?: -?\d+)?\)")  # Sphinx puts a score after the id.
_IDS = ("id", "uttid", "utteranceid", "utterance", "utt", "key", "file", "filename", "path", "audio")
_TEXTS = ("text", "transcript", "transcription", "sentence", "words", "hypothesis", "hyp", "reference", "ref", "label")
_UNREAD = (".stm", ".srt", ".vtt", ".textgrid")
_HEADER_LINES, _LINES_TO_JUDGE = 20, 10_000


def read_transcripts(path: PathLike) -> dict[str, Words]:
    """Read a file of transcripts.

    Args:
        path: A file of `id WORDS` lines, a `.trn` or `.transcription` file of `WORDS (id)` lines, an HTK master label
            file, a `.ctm` file, a table with the columns `id` and `text`, or JSON lines with those keys. From `.trn`
            and master label files, marks such as `<s>` are dropped, and so are `sil` and `sp` where they label pauses.

    Returns:
        The words of each utterance, by id. A `.trn` line with sclite's markup gives `scoring.Choices`.

    Example:
        >>> io.files.write_atomically("test.trn", "<s> ONE TWO </s> (first)")
        >>> io.read_transcripts("test.trn")
        {'first': ('ONE', 'TWO')}
    """
    suffix, lines = Path(str(path).lower().removesuffix(".gz")).suffix, numbered_lines(path)
    if suffix in _UNREAD:
        raise InputError(f"{path} is in the format {suffix}, which is not read; convert it to lines of id WORDS")
    start = list(itertools.islice(lines, _LINES_TO_JUDGE))
    first, lines = start[0][1].strip() if start else "", itertools.chain(start, lines)
    placed = ((f"{path}, line {number}", line) for number, line in lines)
    stripped = ((place, line.strip()) for place, line in placed)
    if first.upper() == MLF:
        return unique(mlf_entries(itertools.islice(stripped, 1, None), path), path)
    if suffix in (".trn", ".transcription"):
        return unique(_trn(stripped), path)
    if suffix == ".ctm":
        return {key: tuple(word for _, _, word in words) for key, words in _one_channel_each(path).items()}
    if first.startswith('{"'):
        return unique(itertools.starmap(_json_entry, stripped), path)
    for (above, (_, line)), mark in itertools.product(enumerate(start[:_HEADER_LINES], 1), "\t,;|，"):
        names = [re.sub(r"[\W_]", "", name.lower()) for name in line.split(mark)]
        if set(names) & set(_IDS) and set(names) & set(_TEXTS) and (above == 1 or suffix in (".csv", ".tsv")):
            return unique(_table(itertools.islice(placed, above, None), mark, names), path)
    return unique(_listed(placed, [line.lstrip() for _, line in start], path), path)


def _listed(lines: Iterable[tuple[str, str]], start: list[str], path: PathLike) -> Entries:
    """Where a tab follows every id, as `recognize` prints them, an id may hold spaces."""
    tabbed = all("\t" in row or len(row.split()) == 1 for row in start) and any("\t" in row.strip() for row in start)
    for mark, name in {",": "comma", "，": "comma", ";": "semicolon", "|": "bar"}.items():
        if start and all(mark in row.split()[0] and "\t" not in row for row in start):
            raise InputError(
                f"{path} has a {name} after each id; put a space or a tab there, or add the header id{mark}text"
            )
    for place, line in lines:
        key, *rest = line.lstrip().split("\t" if tabbed and "\t" in line else None, 1)
        if tabbed and "\t" in (text := "".join(rest).strip()) and " " in text:
            raise InputError(f"{place} has more columns than an id and its words; add a header that names id and text")
        yield key.strip(), split_words("".join(rest))


def _table(lines: Iterable[tuple[str, str]], mark: str, names: list[str]) -> Entries:
    key, text = (names.index(next(name for name in known if name in names)) for known in (_IDS, _TEXTS))
    for place, line in lines:
        try:
            (cells,) = [line.split(mark)] if mark == "\t" else csv.reader([line], delimiter=mark, strict=True)
        except csv.Error as error:
            raise InputError(f"{place}: {error}; close its quotes, and keep each row on one line") from None
        if any(map(str.strip, cells[len(names) :])):
            raise InputError(f"{place} has more cells than the header; put quotes around text with {mark!r}")
        if any(map(str.strip, cells := cells + [""] * len(names))):
            yield cells[key].strip(), split_words(cells[text])


def _trn(lines: Iterable[tuple[str, str]]) -> Entries:
    entries = []
    for place, line in lines:
        if found := None if line.startswith(";;") else _TRN.fullmatch(line):
            entries.append((place, found[2], split_words(found[1])))
        elif not line.startswith(";;"):
            raise InputError(f"{place} does not end with an id in brackets; write WORDS (id)")
    for (place, key, _), words in zip(entries, without_pauses([words for _, _, words in entries]), strict=True):
        try:
            yield key, Choices.parsed(words)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


def _json_entry(place: str, line: str) -> tuple[str, Words]:
    try:
        entry = json.loads(line)
        return str(entry["id"]), split_words(entry["text"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f'{place} is not JSON such as {{"id": "a", "text": "ONE TWO"}}; correct it') from None


def _one_channel_each(path: PathLike) -> dict[str, list[tuple[float, float, str]]]:
    found = dict[str, list[tuple[float, float, str]]]()
    for (key, _), words in read_ctm(path).items():
        if found.setdefault(key, words) is not words:
            raise InputError(f"{path} gives {key} a second channel; score it against the corpus that has its segments")
    return found
