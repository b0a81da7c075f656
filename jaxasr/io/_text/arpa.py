"""Language models in the ARPA format."""

import collections
import contextlib
import itertools
import math
import re
import unicodedata
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.hmm import LanguageModel, NgramTable
from jaxasr.io.files import PathLike, write_atomically
from jaxasr.io.text import numbered_blocks, split_words

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")
_ROUNDING = 0.01  # IRSTLM's arithmetic can put a log probability slightly above 0.
_SECTION = re.compile(r"\\(\d+)-grams:")
_LINES_AT_ONCE = 200_000
_THREE_DIGITS = np.array([f"{number:03}" for number in range(1000)], object)
_NEVER = 99  # A log10 probability of −99 stands for zero.


class _Entries(NamedTuple):
    """N-grams of one length, with their log10 scores."""

    lines: np.ndarray
    words: np.ndarray
    scores: np.ndarray
    back_offs: np.ndarray


def read_arpa(path: PathLike) -> LanguageModel:
    r"""Read a back-off n-gram model of any order from an ARPA file.

    Args:
        path: The file, which may be gzipped. Whatever comes before the line `\data\` is a comment.

    Returns:
        The model, with its scores converted from log10 to natural logarithms.
    """
    runs = _runs(path)
    for number, text in runs:  # noqa: B007
        if found := re.search(r"(?m)^[^\S\n]*([iq]ARPA)( .*|\s*)$", text):
            raise InputError(
                f"{path} is in IRSTLM's {found[1]} format, not ARPA; convert it with compile-lm --text=yes"
            )
        if text == "\\data\\":
            break
    else:
        raise InputError(f"{path} has no line \\data\\, so it is not an ARPA model; check the path")
    promised, numbers = dict[int, int](), collections.defaultdict[str, int](itertools.count().__next__)
    order, parts = 0, list[_Entries]()
    for number, text in runs:
        if text == "\\end\\":
            break
        if (found := _SECTION.fullmatch(text)) and int(found[1]) in promised:
            order = int(found[1])
        elif order:
            parts.append(_entries(path, number, text, order, numbers))
        else:
            promised |= _counts(path, number, text)
    else:
        last = number + text.count("\n")
        raise InputError(
            f"{path}, line {last}: the model does not end with \\end\\; it may be cut short, so copy it again"
        )
    for number, _ in runs:
        raise InputError(f"{path}, line {number} comes after \\end\\; keep one model in a file")
    marks = {mark.upper(): mark for mark in ("<s>", "</s>") if mark not in numbers}  # Of a text in capitals.
    table = _table(path, tuple(marks.get(name, name) for name in numbers), parts)
    for order, count in promised.items():
        if (actual := np.count_nonzero(table.sizes == order)) != count:
            raise InputError(f"{path} promises {count} {order}-grams, but has {actual}; copy it again, or mend that")
    try:
        return LanguageModel(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_arpa(path: PathLike, model: LanguageModel) -> None:
    """Write an n-gram model as an ARPA file, atomically.

    Args:
        path: The file. A name that ends in `.gz` is compressed.
        model: The model, such as one from `hmm.kneser_ney`.
    """
    table = model.table
    for number, name in enumerate(table.names):
        if split_words(name) != (name,) and len(rows := table.words[(table.words == number).any(1)]):
            words = tuple(table.names[word] for word in rows[0] if word >= 0)
            raise InputError(f"the n-gram {words} has an empty word or one with a space, which ARPA cannot hold")
    if np.isnan(table.scores).any() or np.isnan(table.back_offs).any():
        raise InputError("the language model has a score that is NaN, which ARPA cannot hold")
    blocks = map(str.encode, _text(table))
    write_atomically(path, _gzipped(blocks) if str(path).endswith(".gz") else blocks)


def _runs(path: PathLike) -> Iterator[tuple[int, str]]:
    """Each line that starts with a backslash, and the lines between them in blocks, stripped and with their numbers."""
    for number, block in numbered_blocks(path):
        for text in re.split(r"(?m)^([^\S\n]*\\.*)", block) if "\\" in block else [block]:
            if stripped := text.strip():
                yield number + text.count("\n", 0, text.index(stripped[0])), stripped
            number += text.count("\n")


def _counts(path: PathLike, first: int, text: str) -> dict[int, int]:
    counts = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), first):
        if found := _COUNT.fullmatch(line):
            counts[int(found[1])] = int(found[2])
        elif line:
            raise InputError(f"{path}, line {number} should be 'ngram N=COUNT' or '\\1-grams:'; correct it")
    return counts


def _entries(path: PathLike, first: int, text: str, order: int, numbers: dict[str, int]) -> _Entries:
    """The lines are split in one call. A NUL, which no text file holds, marks where each ends."""
    split = unicodedata.normalize("NFC", f"{text}\n").replace("\n", " \0 ").split()
    fields = np.fromiter(split, object, len(split))
    ends = np.flatnonzero(fields == np.array("\0", object))
    sizes = np.diff(ends, prepend=-1) - 1
    lines = np.flatnonzero(sizes)
    starts, sizes = (ends - sizes)[lines], sizes[lines]
    scores, back_offs, weighted = _floats(fields[starts]), np.zeros(len(lines)), sizes == order + 2
    back_offs[weighted] = _floats(fields[starts[weighted] + order + 1])
    if not (valid := (weighted | (sizes == order + 1)) & (scores <= _ROUNDING) & (back_offs < math.inf)).all():
        raise InputError(
            f"{path}, line {first + lines[valid.argmin()]} should be a log10 probability, {order} word(s) and an "
            "optional back-off weight; correct it"
        )
    words = fields[starts[:, None] + np.arange(1, order + 1)].ravel().tolist()
    numbered = np.fromiter(map(numbers.__getitem__, words), np.int32, len(words))
    return _Entries(first + lines, numbered.reshape(-1, order), scores, back_offs)


def _floats(fields: np.ndarray) -> np.ndarray:
    """Those from the first that is no number onwards are NaN."""
    values = list[float]()
    with contextlib.suppress(ValueError):
        values.extend(map(float, fields.tolist()))
    return np.pad(values, (0, len(fields) - len(values)), constant_values=math.nan)


def _table(path: PathLike, names: tuple[str, ...], parts: list[_Entries]) -> NgramTable:
    order = max((part.words.shape[1] for part in parts), default=1)
    padded = (
        part._replace(words=np.pad(part.words, [(0, 0), (0, order - part.words.shape[1])], constant_values=-1))
        for part in parts
    )
    empty = _Entries(np.zeros(0, int), np.zeros((0, order), np.int32), np.zeros(0), np.zeros(0))
    lines, words, scores, back_offs = map(np.concatenate, zip(empty, *padded, strict=True))
    parts.clear()
    positive = lines[scores > 0]
    table = NgramTable(names, words, np.minimum(scores, 0) * math.log(10), back_offs * math.log(10))
    for row in table.repeats():
        ngram = " ".join(names[word] for word in words[row] if word >= 0)
        raise InputError(f"{path}, line {lines[row]} repeats the n-gram {ngram}; keep one")
    if len(positive):
        place = f"{path}, line {positive[0]}" + f", and {len(positive) - 1} more" * (len(positive) > 1)
        warnings.warn(f"{place}: a log probability just above 0, as IRSTLM writes, is taken as 0", stacklevel=3)
    return table


def _text(table: NgramTable) -> Iterator[str]:
    """Each line is joined from strings that were made once, since formatting millions of numbers takes seconds."""
    sections = [np.flatnonzero(table.sizes == order) for order in range(1, table.words.shape[1] + 1)]
    yield "\n".join(["\\data\\", *(f"ngram {order}={len(rows)}" for order, rows in enumerate(sections, 1))])
    first, later = (np.array([space + name for name in table.names], object) for space in "\t ")
    for order, section in enumerate(sections, 1):
        yield f"\n\n\\{order}-grams:"
        for rows in np.array_split(section, len(section) // _LINES_AT_ONCE + 1):
            words = table.words[rows, :order].T
            columns = [*_decimals("\n", table.scores[rows]), first[words[0]], *later[words[1:]]]
            if order < len(sections):
                columns += (
                    np.where(table.back_offs[rows], half, "") for half in _decimals("\t", table.back_offs[rows])
                )
            yield "".join(np.column_stack(columns).ravel().tolist())
    yield "\n\n\\end\\\n"


def _decimals(before: str, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Natural logarithms in base 10 with six decimals, as the strings up to the third decimal and after it."""
    millionths = np.rint(np.minimum(np.abs(logs) / math.log(10), _NEVER) * 1e6).astype(int)
    thousandths, rest = np.divmod(millionths, 1000)
    keys = 2 * thousandths + np.signbit(logs)
    heads = np.empty(keys.max(initial=0) + 1, object)
    used = np.flatnonzero(np.bincount(keys))
    heads[used] = [f"{before}{'-' * (key % 2)}{key // 2 / 1000:.3f}" for key in used.tolist()]
    return heads[keys], _THREE_DIGITS[rest]


def _gzipped(blocks: Iterable[bytes]) -> Iterator[bytes]:
    compressor = zlib.compressobj(wbits=16 + zlib.MAX_WBITS)
    yield from map(compressor.compress, blocks)
    yield compressor.flush()
