"""Corpora as CSV or TSV, and LJSpeech's table, which has no header."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxasr.core._errors import InputError
from jaxasr.data._corpora.corpus import Recording
from jaxasr.data._corpora.rows import Row, names_audio, plain, recordings_of
from jaxasr.io.text import numbered_lines

Lines = Iterator[tuple[int, str]]

_HEADER_LINES = 20


def read_corpus_table(path: Path) -> list[Recording]:
    start = list(itertools.islice(lines := numbered_lines(path), 2 * _HEADER_LINES))
    for index, (_, line) in enumerate(start[:_HEADER_LINES]):
        for mark in sorted(",\t;|", key=lambda mark: -line.count(mark)):
            alone = mark not in line and any(re.search("[\t;|,]", other) for _, other in start)
            if names_audio(header := [name.strip(' "') for name in line.split(mark)]) and not alone:
                return recordings_of(_rows(itertools.chain(start[index + 1 :], lines), mark, header, path), path)
    if start and all(line.count("|") in (1, 2) for _, line in start) and _has_one_text(start):
        found = recordings_of(_ljspeech(itertools.chain(start, lines), path), path)
        if found[0].path and found[0].path.is_file():
            return found
    raise InputError(
        f"{path} has no header with a column for the audio; start it with a line such as path,text,speaker"
    )


def _rows(lines: Lines, mark: str, header: Sequence[str], path: Path) -> Iterator[Row]:
    place = str(path)

    def texts() -> Iterator[str]:
        nonlocal place
        for number, line in lines:
            place = f"{path}, line {number}"
            yield line + "\n"

    names = [name + " " * header[:index].count(name) for index, name in enumerate(header)]  # Repeats stay apart.
    # Tab-separated corpora such as Common Voice leave quotes as they are, so there each line stands alone.
    reader = csv.reader(texts(), delimiter=mark, skipinitialspace=True, strict=True)
    try:
        for row in map(_tabbed, texts()) if mark == "\t" else reader:
            if any(cell.strip() for cell in row[len(header) :]):
                raise InputError(f"{place} has more cells than the header; put quotes around text with {mark!r}")
            if mark == "\t" and len(row) < len(header) and row[-1].startswith('"'):
                raise InputError(f"{place} ends inside quotes; take the line break out of that cell")
            if list(map(plain, row)) != list(map(plain, header)):
                cells = [cell.strip() or None for cell in row] + [None] * len(names)
                yield place, dict(zip(names, cells, strict=False))
    except csv.Error as error:
        raise InputError(f"{place}: {error}; close or double its quotes") from None


def _has_one_text(lines: Sequence[tuple[int, str]]) -> bool:
    """LJSpeech's third column is its second with the numbers written out. Other tables have a speaker in one."""
    texts = [[set(map(plain, text.split())) for text in line.split("|")[1:]] for _, line in lines]
    return 2 * sum(bool(words[0] & words[-1]) for words in texts) > len(texts)


def _ljspeech(lines: Lines, path: Path) -> Iterator[Row]:
    for number, line in lines:
        name, *texts = map(str.strip, line.split("|"))
        if len(texts) not in (1, 2):
            raise InputError(f"{path}, line {number}, is not ID|TEXT|NORMALISED TEXT; correct it")
        audio = name if re.search(r"\.[A-Za-z]\w{1,3}$", name) else f"{name}.wav"
        yield f"{path}, line {number}", {"audio": audio, "text": texts[-1] or texts[0] or None}


def _tabbed(line: str) -> list[str]:
    cells = line.removesuffix("\n").split("\t")
    return [cell[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*"', cell) else cell for cell in cells]
