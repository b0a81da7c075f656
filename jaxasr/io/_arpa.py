"""Language models in the ARPA format."""

import math
import re

from jaxasr.core._errors import InputError
from jaxasr.hmm import LanguageModel
from jaxasr.io.files import PathLike
from jaxasr.io.text import read_lines, split_words

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")
_SECTION = re.compile(r"\\(\d+)-grams:")


def read_arpa(path: PathLike) -> LanguageModel:
    r"""Read a back-off n-gram model of any order from an ARPA file.

    Args:
        path: The file, which may be gzipped. Whatever comes before the line `\data\` is a comment.

    Returns:
        The model, with its scores converted from log10 to natural logarithms.
    """
    lines = list(read_lines(path))
    starts = [index for index, (_, line) in enumerate(lines) if line == "\\data\\"]
    if not starts:
        raise InputError(f"{path} has no line \\data\\, so it is not an ARPA model; check the path")
    promised: dict[int, int] = {}
    ngrams: dict[tuple[str, ...], tuple[float, float]] = {}
    order, (*body, (last_place, last)) = 0, lines[starts[0] :]
    for place, line in body[1:]:
        if not order and (found := _COUNT.fullmatch(line)):
            promised[int(found[1])] = int(found[2])
        elif (found := _SECTION.fullmatch(line)) and int(found[1]) in promised:
            order = int(found[1])
        else:
            words, scores = _entry(place, line, order)
            if words in ngrams:
                raise InputError(f"{place} repeats the n-gram {' '.join(words)}; keep one")
            ngrams[words] = scores
    if last != "\\end\\":
        raise InputError(f"{last_place}: the model does not end with \\end\\; it may be cut short, so copy it again")
    for order, count in promised.items():
        if (actual := sum(len(words) == order for words in ngrams)) != count:
            raise InputError(f"{path} promises {count} {order}-grams, but has {actual}; copy it again, or mend that")
    try:
        return LanguageModel(tuple((words, *scores) for words, scores in ngrams.items()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entry(place: str, line: str, order: int) -> tuple[tuple[str, ...], tuple[float, float]]:
    if not order:
        raise InputError(f"{place} should be 'ngram N=COUNT' or '\\1-grams:'; correct it")
    fields = split_words(line)
    try:
        score, back_off = map(float, (fields[0], *(fields[order + 1 :] or "0")))
    except ValueError:
        score = back_off = math.nan
    if len(fields) <= order or not (score <= 0 and back_off < math.inf):
        raise InputError(
            f"{place} should be a log10 probability, {order} word(s) and an optional back-off weight; correct it"
        )
    return fields[1 : order + 1], (score * math.log(10), back_off * math.log(10))
