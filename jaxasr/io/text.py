"""Reading text files in the encodings and with the line ends that editors and spreadsheets produce."""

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
    """Read a text file, and normalise its line ends to line feeds.

    Args:
        path: A file in UTF-8, UTF-16 or UTF-32, gzipped or not, with any line ends.
    """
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
    """Read the lines of a text file that are not blank.

    Args:
        path: A file that `read_text` can read.

    Returns:
        Pairs of a location for error messages, such as "words.txt, line 3", and the stripped line.
    """
    return placed_lines(read_text(path), path)


def placed_lines(text: str, path: PathLike) -> Iterator[tuple[str, str]]:
    """Yield each line that is not blank, stripped, after its location as an error message should give it."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            yield f"{path}, line {number}", line


def read_table(path: PathLike) -> dict[str, str]:
    """Read a Kaldi table, such as `utt2spk`. A repeated key is refused.

    Args:
        path: A file of `key value` lines.

    Returns:
        The rest of each line, by its key.
    """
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
    """Format a Kaldi table, as `key field field …` lines.

    Args:
        rows: Pairs of a key and its fields.
    """
    return "".join(" ".join([key, *fields]) + "\n" for key, fields in rows)


def split_words(text: str) -> tuple[str, ...]:
    """Split text at white space, in Unicode's NFC form, so that two encodings of an accented word count as one word.

    Args:
        text: A transcript, or any other line of words.
    """
    return tuple(unicodedata.normalize("NFC", text).split())


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = (content[start:200:2].count(0) for start in (0, 1))
    return "utf-8" if even == odd else "utf-16-le" if odd > even else "utf-16-be"
