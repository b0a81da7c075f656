"""Language models in the ARPA format."""

import gzip
import math
import re
import warnings

from jaxasr.core._errors import InputError
from jaxasr.hmm import LanguageModel
from jaxasr.io.files import PathLike, write_atomically
from jaxasr.io.text import read_lines, split_words

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")
_ROUNDING = 0.01  # IRSTLM's arithmetic can put a log probability slightly above 0.
_SECTION = re.compile(r"\\(\d+)-grams:")


def read_arpa(path: PathLike) -> LanguageModel:
    r"""Read a back-off n-gram model of any order from an ARPA file.

    Args:
        path: The file, which may be gzipped. Whatever comes before the line `\data\` is a comment.

    Returns:
        The model, with its scores converted from log10 to natural logarithms.
    """
    lines = read_lines(path)
    for place, line in lines:  # noqa: B007
        if re.fullmatch(r"[iq]ARPA( .*)?", line):
            raise InputError(
                f"{path} is in IRSTLM's {line[:5]} format, not ARPA; convert it with compile-lm --text=yes"
            )
        if line == "\\data\\":
            break
    else:
        raise InputError(f"{path} has no line \\data\\, so it is not an ARPA model; check the path")
    promised: dict[int, int] = {}
    ngrams: dict[tuple[str, ...], tuple[float, float]] = {}
    order, positive = 0, []
    for place, line in lines:
        if line == "\\end\\":
            break
        if not order and (found := _COUNT.fullmatch(line)):
            promised[int(found[1])] = int(found[2])
        elif (found := _SECTION.fullmatch(line)) and int(found[1]) in promised:
            order = int(found[1])
        else:
            words, (score, back_off) = _entry(place, line, order)
            if words in ngrams:
                raise InputError(f"{place} repeats the n-gram {' '.join(words)}; keep one")
            positive += [place] * (score > 0)
            ngrams[words] = min(score, 0.0), back_off
    else:
        raise InputError(f"{place}: the model does not end with \\end\\; it may be cut short, so copy it again")
    for place, _ in lines:
        raise InputError(f"{place} comes after \\end\\; keep one model in a file")
    if positive:
        found_in = f"{positive[0]}, and {len(positive) - 1} more" if positive[1:] else positive[0]
        warnings.warn(f"{found_in}: a log probability just above 0, as IRSTLM writes, is taken as 0", stacklevel=2)
    for order, count in promised.items():
        if (actual := sum(len(words) == order for words in ngrams)) != count:
            raise InputError(f"{path} promises {count} {order}-grams, but has {actual}; copy it again, or mend that")
    try:
        return LanguageModel(tuple((words, *scores) for words, scores in ngrams.items()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_arpa(path: PathLike, model: LanguageModel) -> None:
    """Write an n-gram model as an ARPA file, atomically.

    Args:
        path: The file. A name that ends in `.gz` is compressed.
        model: The model, such as one from `hmm.kneser_ney`.
    """
    sections: list[list[str]] = [[] for _ in range(model.order)]
    for words, score, back_off in model.ngrams:
        if any(split_words(word) != (word,) for word in words):
            raise InputError(f"the n-gram {words} has an empty word or one with a space, which ARPA cannot hold")
        weight = f"\t{back_off / math.log(10):.6f}" if back_off and len(words) < model.order else ""
        sections[len(words) - 1].append(f"{max(score / math.log(10), -99):.6f}\t{' '.join(words)}{weight}")
    lines = ["\\data\\", *(f"ngram {order}={len(entries)}" for order, entries in enumerate(sections, 1))]
    for order, entries in enumerate(sections, 1):
        lines += ["", f"\\{order}-grams:", *entries]
    content = "\n".join([*lines, "", "\\end\\", ""]).encode()
    write_atomically(path, gzip.compress(content, 6, mtime=0) if str(path).endswith(".gz") else content)


def _entry(place: str, line: str, order: int) -> tuple[tuple[str, ...], tuple[float, float]]:
    if not order:
        raise InputError(f"{place} should be 'ngram N=COUNT' or '\\1-grams:'; correct it")
    fields = split_words(line)
    try:
        score, back_off = map(float, (fields[0], *(fields[order + 1 :] or "0")))
    except ValueError:
        score = back_off = math.nan
    if len(fields) <= order or not (score <= _ROUNDING and back_off < math.inf):
        raise InputError(
            f"{place} should be a log10 probability, {order} word(s) and an optional back-off weight; correct it"
        )
    return fields[1 : order + 1], (score * math.log(10), back_off * math.log(10))
