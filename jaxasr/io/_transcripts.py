"""Transcripts, word times and lexicons."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PureWindowsPath

from jaxasr.core._errors import InputError, some
from jaxasr.hmm import WordSpan
from jaxasr.io._htk import UNITS_PER_SECOND
from jaxasr.io.files import PathLike, write_atomically
from jaxasr.io.text import placed_lines, read_lines, read_text, split_words

Words = tuple[str, ...]

_MLF = "#!MLF!#"
_PAUSES = ("sil", "sp", "<s>", "</s>", "<sil>", "!ENTER", "!EXIT", "SENT-START", "SENT-END")
_TRN = re.compile(r"(.*?)\s*\(([^()\s]+)\)")


def read_transcripts(path: PathLike) -> dict[str, Words]:
    """Read a file of transcripts.

    Args:
        path: A file of `id WORDS` lines, a `.trn` or `.transcription` file of `WORDS (id)` lines, or an HTK master
            label file. From the last two, silence labels such as `sil`, `sp` and `<s>` are dropped.

    Returns:
        The words of each utterance, by id.

    Example:
        >>> io.files.write_atomically("test.trn", "<s> ONE TWO </s> (first)")
        >>> io.read_transcripts("test.trn")
        {'first': ('ONE', 'TWO')}
    """
    lines = list(placed_lines(text := read_text(path), path))
    if lines and lines[0][1].upper() == _MLF:
        entries = list(_mlf_entries(lines[1:], path))
    elif str(path).lower().endswith((".trn", ".transcription")):
        entries = [_trn_entry(*line) for line in lines]
    else:
        rows = [line.lstrip() for line in text.split("\n") if line.strip()]
        # Where a tab follows every id, as `recognize` prints them, an id may hold spaces.
        tabbed = all("\t" in row or len(row.split()) == 1 for row in rows) and any("\t" in row.strip() for row in rows)
        mark = "\t" if tabbed else None
        entries = [(key.strip(), split_words("".join(rest))) for key, *rest in (row.split(mark, 1) for row in rows)]
    seen: dict[str, int] = {}
    if repeated := [key for index, (key, _) in enumerate(entries) if seen.setdefault(key, index) != index]:
        raise InputError(f"{path} has duplicate ids: {some(repeated)}; keep one transcript for each")
    return dict(entries)


def write_mlf(path: PathLike, utterances: Mapping[str, Sequence[WordSpan]]) -> None:
    """Write an HTK master label file with word times.

    Args:
        path: The file to write.
        utterances: Each utterance's words with their start and end times in seconds, by id.
    """
    write_atomically(path, f"{_MLF}\n" + "".join(mlf_entry(key, spans) for key, spans in utterances.items()))


def mlf_entry(key: str, spans: Sequence[WordSpan]) -> str:
    """Format one utterance as an entry of an HTK master label file.

    Args:
        key: The utterance's id.
        spans: Its words, with their start and end times in seconds. They are written in HTK's units of 100 ns.
    """
    labels = [
        f"{round(start * UNITS_PER_SECOND)} {round(end * UNITS_PER_SECOND)} {_escaped(word)}\n"
        for word, start, end in spans
    ]
    return f'"*/{key}.rec"\n{"".join(labels)}.\n'


def read_lexicon(path: PathLike) -> dict[str, list[Words]]:
    r"""Read a pronunciation lexicon.

    Args:
        path: A file of `WORD PHONES` lines. A pronunciation variant repeats the word, or adds (2) to it.

    Returns:
        Each word's pronunciations, as tuples of phones.

    Example:
        >>> io.files.write_atomically("lexicon.txt", "A AH\nA(2) EY\nNO N OW")
        >>> io.read_lexicon("lexicon.txt")
        {'A': [('AH',), ('EY',)], 'NO': [('N', 'OW')]}
    """
    lexicon: dict[str, list[Words]] = {}
    for place, line in read_lines(path):
        if not line.startswith(";;;"):
            word, *phones = split_words(re.split(r"\s#\s", line)[0])
            if not phones or re.fullmatch(r"\d*\.\d+", phones[0]):
                raise InputError(f"{place} is not a word and its phones; correct it, and leave probabilities out")
            variants = lexicon.setdefault(re.sub(r"(?<=.)\(\d+\)$", "", word), [])
            variants += [tuple(phones)] * (tuple(phones) not in variants)
    if not lexicon:
        raise InputError(f"{path} has no words; give lines of a word and its phones")
    return lexicon


def _trn_entry(place: str, line: str) -> tuple[str, Words]:
    if not (found := _TRN.fullmatch(line)):
        raise InputError(f"{place} does not end with an id in brackets; write WORDS (id)")
    return found[2], tuple(word for word in split_words(found[1]) if word not in _PAUSES)


def _mlf_entries(lines: list[tuple[str, str]], path: PathLike) -> Iterator[tuple[str, Words]]:
    key, words = None, list[str]()
    for place, line in lines:
        if key is None:
            if not re.fullmatch(r'".+"', line):
                raise InputError(f"{place} should be a file's name in quotes; searches with -> and => are not read")
            key, words = PureWindowsPath(line[1:-1]).stem, []
        elif line == ".":
            yield key, tuple(word for word in words if word not in _PAUSES)
            key = None
        elif line == "///" or re.fullmatch(r'".*\.(lab|rec)"', line):
            raise InputError(f"{place}: the labels of {key} do not end before it; give one transcript, ended by a dot")
        else:
            label = re.sub(r"^(\d+\s+){1,2}", "", line).split()[0]
            words += split_words(_unescaped(label))
    if key is not None:
        raise InputError(f"{path} is cut short: the labels of {key} do not end with a dot; copy it again")


def _escaped(word: str) -> str:
    return re.sub(r"""(\\|^["'])""", r"\\\1", word)


def _unescaped(label: str) -> str:
    """Undo HTK's quoting, which writes a byte outside ASCII as a backslash and three octal digits."""
    label = label[1:-1] if re.fullmatch(r"""(["']).+\1""", label) else label
    found = re.sub(rb"\\([0-3][0-7]{2}|.)", lambda m: bytes([int(m[1], 8)]) if m[1][1:] else m[1], label.encode())
    return found.decode(errors="replace")
