"""NIST's CTM files, which give each word's recording, channel, start and duration."""

import collections
import itertools
import re
import urllib.parse
from collections.abc import Iterable

from jaxasr.core._errors import InputError
from jaxasr.io.files import PathLike
from jaxasr.io.text import read_lines, split_words


def ctm(words: Iterable[tuple[str, str, float, float, str, float | None]]) -> str:
    r"""Format words as CTM, sorted by recording, channel and time, as sclite demands.

    A line holds one word, so the words of a phrase share its time in proportion to their letters.

    Args:
        words: Each one's recording, channel, start and end in seconds, text, and confidence or None.

    Example:
        >>> io.ctm([("b", "1", 0.5, 1.0, "go", None), ("a", "1", 2.0, 2.25, "stop", 0.9)])
        'a 1 2.00 0.25 stop 0.900\nb 1 0.50 0.50 go\n'
    """
    rows = []
    for recording, channel, start, end, phrase, confidence in words:
        name = re.sub(r"\s|%(?=[\dA-Fa-f]{2})|^;", lambda found: urllib.parse.quote(found[0]), recording)
        letters = [0, *itertools.accumulate(map(len, phrase.split()))]
        times = [round(start + (end - start) * count / letters[-1], 2) for count in letters]
        after = "" if confidence is None else f" {confidence:.3f}"
        for word, (first, last) in zip(phrase.split(), itertools.pairwise(times), strict=True):
            rows.append((name, channel, first, f"{name} {channel} {first:.2f} {last - first:.2f} {word}{after}\n"))
    return "".join(row[3] for row in sorted(rows, key=lambda row: row[:3]))


def read_ctm(path: PathLike) -> dict[tuple[str, str], list[tuple[float, float, str]]]:
    """Read a CTM file. `read_transcripts` reads it without the times.

    Args:
        path: The file, with its lines in any order.

    Returns:
        By recording and channel, each word's start and end in seconds and its text, in the order of time.
    """
    timed = collections.defaultdict(list)
    for place, line in read_lines(path):
        if line.startswith(";;"):
            continue
        try:
            key, channel, start, duration, word, *_ = split_words(line)
            timed[urllib.parse.unquote(key), channel].append((float(start), float(start) + float(duration), word))
        except ValueError:
            raise InputError(f"{place} is not an id, a channel, a start, a duration and a word; correct it") from None
    return {key: sorted(words, key=lambda word: word[0]) for key, words in timed.items()}
