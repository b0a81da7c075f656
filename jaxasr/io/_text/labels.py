"""Label files: HTK's, alone or in a master label file, TIMIT's and Audacity's."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import TYPE_CHECKING

from jaxasr.core._errors import InputError
from jaxasr.io.files import PathLike, write_atomically
from jaxasr.io.text import numbered_lines, split_words

if TYPE_CHECKING:  # Transcripts are read without JAX.
    from jaxasr.hmm import WordSpan

Words = tuple[str, ...]

UNITS_PER_SECOND = 10_000_000  # Times in all of HTK's files are in units of 100 ns.
MLF = "#!MLF!#"
_MARKS = "<s>", "</s>", "<sil>", "!ENTER", "!EXIT", "SENT-START", "SENT-END"
_PAUSES = "sil", "sp"  # HTK's usual names, which are also words in some languages.
_LABEL = re.compile(r""""(?:\\.|[^"\\])*"(?!\S)|\S+""")
_TIMED = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s+(\d+(?:[.,]\d+)?)(?:\s+(.*))?")
_SCORE = re.compile(r"[-+]?\d+\.\d*(e[-+]?\d+)?|-\d+", re.IGNORECASE)
_LEAST_END = 800  # A tenth of a second in samples. Smaller whole numbers are spoken.


def read_labels(path: PathLike) -> Words:
    r"""Read the transcript of one recording, from a text file that may give times before the words.

    Args:
        path: Plain text, or lines of `START END WORDS` as TIMIT, HTK and Audacity write them. The times, HTK's scores
            and the labels of silence are left out.

    Example:
        >>> io.files.write_atomically("one.lab", "0 2100000 sil\n2100000 6300000 SIX -812.5")
        >>> io.read_labels("one.lab")
        ('SIX',)
    """
    lines = [line for _, line in numbered_lines(path)]
    if not _has_times(lines, Path(path).suffix.lower()):
        return split_words(" ".join(lines))
    texts = [found[3] or "" for found in map(_TIMED.fullmatch, lines) if found]
    if Path(path).suffix.lower() in (".lab", ".rec"):
        return _unquoted(without_pauses([_htk_labels(texts)], labelled=True)[0])
    return without_pauses([split_words(" ".join(texts))], labelled=texts[0].strip() == "sil")[0]


def without_pauses(transcripts: Sequence[Words], *, labelled: bool = False) -> list[Words]:
    """`sil` and `sp` are pauses if pauses are `labelled`, or if most transcripts start and end with `sil`."""
    spoken = [tuple(word for word in words if word not in _MARKS) for words in transcripts]
    framed = sum(words[:1] == words[-1:] == ("sil",) for words in spoken if words[2:])
    if not (labelled or 2 * framed > sum(bool(words[1:]) for words in spoken)):
        return spoken
    return [tuple(word for word in words if word not in _PAUSES) for words in spoken]


def write_mlf(path: PathLike, utterances: Mapping[str, Sequence["WordSpan"]]) -> None:
    """Write an HTK master label file with word times.

    Args:
        path: The file to write.
        utterances: Each utterance's words with their start and end times in seconds, by id.
    """
    write_atomically(path, f"{MLF}\n" + "".join(mlf_entry(key, spans) for key, spans in utterances.items()))


def mlf_entry(key: str, spans: Sequence["WordSpan"]) -> str:
    """Format one utterance as an entry of an HTK master label file.

    Args:
        key: The utterance's id.
        spans: Its words, with their start and end times in seconds. They are written in HTK's units of 100 ns.
    """
    labels = [
        f"{round(start * UNITS_PER_SECOND)} {round(end * UNITS_PER_SECOND)} {_escaped(word)}\n"
        for word, start, end in spans
    ]
    name = re.sub(r'(["\\])', r"\\\1", key).replace("/", "\\057")  # A slash would end a folder's name.
    return f'"*/{name}.rec"\n{"".join(labels)}.\n'


def mlf_entries(lines: Iterable[tuple[str, str]], path: PathLike) -> Iterator[tuple[str, Words]]:
    """Labels with times cover the pauses too, so there `sil` is a word only in quotes."""
    key, texts, entries, timed = None, list[str](), list[tuple[str, Words]](), False
    for place, line in lines:
        if key is None:
            if not re.fullmatch(r'".+"', line):
                raise InputError(f"{place} should be a file's name in quotes; searches with -> and => are not read")
            is_pattern = line.startswith('"*/')  # Elsewhere a backslash is Windows's.
            key = _unescaped(PurePosixPath(line[1:-1]).stem) if is_pattern else PureWindowsPath(line[1:-1]).stem
        elif line == ".":
            entries.append((key, _htk_labels(texts)))
            key, texts = None, []
        elif line == "///" or re.fullmatch(r'".*\.(lab|rec)"', line):
            raise InputError(f"{place}: the labels of {key} do not end before it; give one transcript, ended by a dot")
        else:
            texts.append(re.sub(r"^(\d+\s+){1,2}", "", line))
            timed |= texts[-1] != line
    if key is not None:
        raise InputError(f"{path} is cut short: the labels of {key} do not end with a dot; copy it again")
    spoken = without_pauses([labels for _, labels in entries], labelled=timed)
    return zip((key for key, _ in entries), map(_unquoted, spoken), strict=True)


def _has_times(lines: Sequence[str], suffix: str) -> bool:
    """Spoken numbers may start a line too, as in "4 7 1 9" or "1999 2000 were dry"."""
    found = [one for one in map(_TIMED.fullmatch, lines) if one]
    if not found or len(found) < len(lines) or not any(one[3] for one in found):
        return False
    times = [[float(one[group].replace(",", ".")) for group in (1, 2)] for one in found]
    ordered = times == sorted(times) and all(start <= end for start, end in times)
    large = times[-1][1] >= _LEAST_END or not (found[-1][1] + found[-1][2]).isdigit()
    return ordered and large and bool(lines[1:] or not times[0][0] or "\t" in lines[0] or suffix != ".txt")


def _htk_labels(texts: Sequence[str]) -> Words:
    """A line has a label and its score. In an alignment, the line where a word starts has that word after its phone."""
    labels = list(map(_LABEL.findall, texts))
    names = [[name for place, name in enumerate(label) if not (place and _SCORE.fullmatch(name))] for label in labels]
    levels = max(map(len, names), default=0)
    sentence = len(labels) == 1 and levels == len(labels[0])
    return tuple(names[0] if sentence else [line[-1] for line in names if len(line) == levels > 0])


def _escaped(word: str) -> str:
    """Quotes keep a phrase together, and a word from passing for a time, a score or a pause."""
    if re.search(r"\s|^[-+.\d]", word) or word in _PAUSES + _MARKS:
        return '"' + re.sub(r'(["\\])', r"\\\1", word) + '"'
    return re.sub(r"""(\\|^["'])""", r"\\\1", word)


def _unquoted(labels: Words) -> Words:
    bare = (label[1:-1] if re.fullmatch(r"""(["']).+\1""", label) else label for label in labels)
    return split_words(" ".join(map(_unescaped, bare)))


def _unescaped(label: str) -> str:
    """HTK writes a byte outside ASCII as a backslash and three octal digits."""
    found = re.sub(rb"\\([0-3][0-7]{2}|.)", lambda m: bytes([int(m[1], 8)]) if m[1][1:] else m[1], label.encode())
    return found.decode(errors="replace")
