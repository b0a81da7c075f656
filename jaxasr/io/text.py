"""Text files as people save them."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence

from jaxasr.core._errors import InputError, some
from jaxasr.io.files import PathLike, opened

__all__ = ["read_lines", "read_table", "read_text", "split_words", "table_text"]

MOST_TEXT_BYTES = 2**29
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: PathLike) -> str:
    """UTF-8, UTF-16 or UTF-32, gzipped or not, with any line ends."""
    with opened(path) as file:
        try:
            content = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(
                MOST_TEXT_BYTES + 1
            )
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path} is a damaged gzip file; copy it again") from None
    if len(content) > MOST_TEXT_BYTES:
        raise InputError(f"{path} holds over {MOST_TEXT_BYTES >> 20} MiB of text, which is the limit; split it")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file; check the path")
    # Files joined end to end keep a byte-order mark each.
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").removesuffix("\x1a"))


def read_lines(path: PathLike) -> Iterator[tuple[str, str]]:
    return placed_lines(read_text(path), path)


def placed_lines(text: str, path: PathLike) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, stripped, after its place as a message should name it."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            yield f"{path}, line {number}", line


def read_table(path: PathLike) -> dict[str, str]:
    """Kaldi's `key value` lines."""
    table: dict[str, str] = {}
    repeated = []
    for _, line in read_lines(path):
        key, *rest = line.split(None, 1)
        repeated += [key] * (key in table)
        table[key] = "".join(rest)
    if repeated:
        raise InputError(f"{path} has duplicate ids: {some(repeated)}; keep one line for each")
    return table


def table_text(rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Kaldi's `key field field …` lines."""
    return "".join(" ".join([key, *fields]) + "\n" for key, fields in rows)


def split_words(text: str) -> tuple[str, ...]:
    """The same accented letter has two encodings, which must not count as two words."""
    return tuple(unicodedata.normalize("NFC", text).split())


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = (content[start:200:2].count(0) for start in (0, 1))
    return "utf-8" if even == odd else "utf-16-le" if odd > even else "utf-16-be"
