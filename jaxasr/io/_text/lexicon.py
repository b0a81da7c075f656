"""Pronunciation lexicons, as CMUdict, Kaldi, HTK and the Montreal Forced Aligner write them."""

import itertools
import re
import warnings

from jaxasr.core._errors import InputError
from jaxasr.io._text.labels import Words
from jaxasr.io.files import PathLike
from jaxasr.io.text import read_lines, split_words

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\d+,\d+", re.IGNORECASE)
_SILENCE_NUMBERS = 4  # A pronunciation's probability, and three that describe the silence around it.
_HASH = re.compile(r"\s#(?:\s+|(?=[^\W\d]{3}))")
_HEADER = re.compile(r"words?\W+(phones|phonemes|pronunciations?)", re.IGNORECASE)


def read_lexicon(path: PathLike) -> dict[str, list[Words]]:
    r"""Read a pronunciation lexicon.

    Args:
        path: A file of `WORD PHONES` lines. A pronunciation variant repeats the word, or adds (2) to it. Probabilities
            and HTK's `[output symbol]` may come before the phones, and HTK's `sp` after them. They are left out.

    Returns:
        Each word's pronunciations, as tuples of phones.

    Example:
        >>> io.files.write_atomically("lexicon.txt", "A AH\nA(2) EY\nNO 1.0 N OW")
        >>> io.read_lexicon("lexicon.txt")
        {'A': [('AH',), ('EY',)], 'NO': [('N', 'OW')]}
    """
    lines = [
        (place, line)
        for place, line in read_lines(path)
        if not (line.startswith(";;;") or re.match(r"#\s.*[a-z]{4}", line) or _HEADER.fullmatch(line))
    ]
    entries = dict[tuple[Words, bool], str]()
    for place, line in _without_comments(lines):
        entries.setdefault(_fields(place, line), place)
    if not entries:
        raise InputError(f"{path} has no words; give lines of a word and its phones")
    if all(re.search(r"\w[,;|]\w", word) for (word, *_), _ in entries):
        raise InputError(f"{path} has a comma, semicolon or bar after each word; put a space or a tab there")
    # A whole number may be a phone, as in X-SAMPA, unless every line has a probability in that place.
    weighted = all(_is_probability(fields[1:]) for fields, _ in entries)
    later = (itertools.dropwhile(_NUMBER.fullmatch, fields[1:]) for fields, _ in entries)
    if weighted and all(fields[1] == "1" for fields, _ in entries) and any("1" in phones for phones in later):
        raise InputError(
            f"in {path}, the 1 after each word could be a probability or a phone; write a probability as 1.0"
        )
    # Between tabs it is a probability too, if some line has one that is no whole number, or spaces between its phones.
    has_column = any(tabbed and not fields[1].isdigit() for fields, tabbed in entries)
    has_column |= any(re.search(r"\t\d+\t.*\S \S", line) for _, line in lines)
    pauses = ("sp", "sil") if any(fields[-1] == "sp" and fields[2:] for fields, _ in entries) else ()
    lexicon, unequal = dict[str, list[Words]](), False
    for ((word, *fields), tabbed), place in entries.items():
        count = _numbers_before_phones(fields, weighted or (tabbed and has_column))
        phones = tuple(fields[count : -1 if fields[count + 1 :] and fields[-1] in pauses else None])
        if not phones or any(_NUMBER.fullmatch(phone) and not phone.isdigit() for phone in phones):
            raise InputError(f"{place} is not a word, any probabilities, and its phones; correct it")
        unequal |= count > 0 and float(fields[0].replace(",", ".")) != 1
        variants = lexicon.setdefault(re.sub(r"(?<=.)\(\d+\)$", "", word), [])
        variants += [phones] * (phones not in variants)
    if unequal:
        warnings.warn(
            f"{path} has probabilities, which are not used: a word's pronunciations count alike", stacklevel=2
        )
    return lexicon


def _without_comments(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A # starts a comment, as in CMUdict, unless only phones follow it. The file's other lines settle a doubt."""
    halves = [(place, *_HASH.split(line, maxsplit=1)) for place, line in lines]
    if not (followed := {place: rest[0].split() for place, _, *rest in halves if rest}):
        return lines
    phones = {"#", *(phone for _, start, *_ in halves for phone in start.split()[1:])}
    as_phone = [place for place, rest in followed.items() if phones.issuperset(rest)]
    as_comment = [place for place, rest in followed.items() if any(len(one) > 2 for one in set(rest) - phones)]
    if bool(as_phone) == bool(as_comment):
        raise InputError(
            f"{(as_phone or list(followed))[0]}: its # could be a phone or start a comment; remove the file's "
            "comments, or give that phone another name"
        )
    return lines if as_phone else [(place, start) for place, start, *_ in halves]


def _fields(place: str, line: str) -> tuple[Words, bool]:
    """The word and what follows it, and whether a number comes next in a tab-separated column of its own."""
    word, *columns = filter(None, map(str.strip, line.split("\t")))
    if columns and all(re.fullmatch(r'".+"', column) for column in (word, *columns)):  # As a spreadsheet quotes.
        return _fields(place, "\t".join(column[1:-1].replace('""', '"') for column in (word, *columns)))
    if columns and " " in word and not _NUMBER.search(word) and "[" not in word:
        raise InputError(f"{place} has a space in its word {word!r}; join it, as in NEW_YORK")
    word, *fields = split_words(line)
    fields = fields[1:] if fields[1:] and re.fullmatch(r"\[.*\]", fields[0]) and fields[0] != word else fields
    numbered = len(columns) > 1 and bool(_NUMBER.fullmatch(columns[0]))
    if not numbered and len(columns) > 1 and " " in columns[-1] and not columns[0].startswith("["):
        raise InputError(f"{place} has {columns[0]!r} where a probability should be; correct it, or remove that column")
    return (word, *fields), numbered


def _is_probability(fields: Words) -> bool:
    numbers = [bool(_NUMBER.fullmatch(field)) for field in fields]
    return bool(numbers) and numbers[0] and not all(numbers) and float(fields[0].replace(",", ".")) <= 1


def _numbers_before_phones(fields: list[str], expected: bool) -> int:
    numbers = next((count for count, field in enumerate(fields) if not _NUMBER.fullmatch(field)), len(fields))
    if not numbers or (fields[0].isdigit() and not expected and all(map(str.isdigit, fields[:numbers]))):
        return 0
    return _SILENCE_NUMBERS if numbers >= _SILENCE_NUMBERS else 1
