"""Reading text files in the encodings and with the line ends that editors and spreadsheets produce."""

import gzip
import io
import itertools
import json
import os
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from jaxasr.core._errors import InputError, some
from jaxasr.io.files import PathLike, opened

Value = TypeVar("Value")

MOST_TEXT_BYTES = 2**29
_BLOCK_BYTES, _LONGEST_LINE, _MOST_REPEATS = 1 << 20, 10_000_000, 1000
_MOST_COMPRESSION = 1032  # Of gzip.


def read_text(path: PathLike) -> str:
    """Read a text file, and normalise its line ends to line feeds.

    Args:
        path: A file in UTF-8, UTF-16 or UTF-32, gzipped or not, with any line ends.
    """
    return "".join(_blocks(path))


def read_lines(path: PathLike) -> Iterator[tuple[str, str]]:
    """Read the lines of a text file that are not blank.

    Args:
        path: A file that `read_text` can read.

    Returns:
        Pairs of a location for error messages, such as "words.txt, line 3", and the stripped line.
    """
    return ((f"{path}, line {number}", line.strip()) for number, line in numbered_lines(path))


def numbered_lines(path: PathLike) -> Iterator[tuple[int, str]]:
    """Read the lines of a text file that are not blank, as they are and one at a time.

    Args:
        path: A file that `read_text` can read.

    Yields:
        Each line's number, counted from 1, and its text.
    """
    for first, text in numbered_blocks(path):
        yield from ((number, line) for number, line in enumerate(text.split("\n"), first) if line.strip())


def numbered_blocks(path: PathLike) -> Iterator[tuple[int, str]]:
    """About a megabyte of whole lines at a time, with the number of the first."""
    first, rest = 1, ""
    for block in itertools.chain(_blocks(path), "\n"):
        whole, end, rest = (rest + block).rpartition("\n")
        if whole.strip():
            yield first, whole
        first += whole.count("\n") + len(end)
        if len(rest) > _LONGEST_LINE:
            raise InputError(
                f"{path}, line {first}, has over {_LONGEST_LINE:,} characters, which is the limit; split it"
            )


def unique(entries: Iterable[tuple[str, Value]], path: PathLike) -> dict[str, Value]:
    """Collect a file's entries by their ids, in Unicode's NFC form. A repeated id is refused.

    Args:
        entries: Pairs of an id and its value.
        path: The file, for the error message.
    """
    table, repeated = dict[str, Value](), []
    for key, value in entries:
        key = unicodedata.normalize("NFC", key)
        repeated += [key] * (key in table)
        table[key] = value
        if len(repeated) > _MOST_REPEATS:
            break
    if repeated:
        raise InputError(f"{path} has duplicate ids: {some(repeated)}; keep one line for each")
    return table


def read_table(path: PathLike) -> dict[str, str]:
    """Read a Kaldi table, such as `utt2spk`. A repeated key is refused.

    Args:
        path: A file of `key value` lines.

    Returns:
        The rest of each line, by its key.
    """
    fields = (line.split(None, 1) for _, line in numbered_lines(path))
    return unique(((key, "".join(rest).strip()) for key, *rest in fields), path)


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
    return tuple(map(sys.intern, unicodedata.normalize("NFC", text).replace("\0", " ").split()))


def _blocks(path: PathLike) -> Iterator[str]:
    """The text, a megabyte at a time."""
    with opened(path) as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        size, lines, text = 0, 1, ""
        try:
            if _is_too_long(file, stream):
                raise _too_long(path)
            with io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)[:4]), "surrogateescape") as decoded:
                while text := decoded.read(_BLOCK_BYTES):
                    if (size := size + len(text.encode())) > MOST_TEXT_BYTES:
                        raise _too_long(path)
                    if "\0" in text:
                        raise InputError(f"{path} holds NUL characters, so it is not a text file; check the path")
                    lines += text.count("\n")
                    yield text.replace("\ufeff", "").replace("\x1a", "")  # Joined files each keep their marks.
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path} is a damaged gzip file; copy it again") from None
        except UnicodeError as error:
            line = lines + text.count("\n", 0, error.start if isinstance(error, UnicodeEncodeError) else 0)
            raise InputError(f"{path}, line {line}, is not UTF-8 or UTF-16 text; save the file as UTF-8") from None


def _is_too_long(file: Any, stream: Any) -> bool:
    """Skipping through a file takes far less time and memory than working on its text. A pipe cannot be skipped."""
    if not file.seekable() or os.fstat(file.fileno()).st_size * _MOST_COMPRESSION <= MOST_TEXT_BYTES:
        return False
    stream.seek(MOST_TEXT_BYTES)
    beyond = stream.read(1)
    stream.seek(0)
    return bool(beyond)


def _too_long(path: PathLike) -> InputError:
    return InputError(f"{path} holds over {MOST_TEXT_BYTES >> 20} MiB of text, which is the limit; split it")
