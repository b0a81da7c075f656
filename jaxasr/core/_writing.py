"""Words as people write them: in any letter case, with punctuation, and in scripts that have no spaces."""

import collections
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence

from jaxasr.core._errors import InputError, some

_APOSTROPHES = str.maketrans("’`׳", "'" * 3)
_INNER_LETTER_APOSTROPHE = re.compile(r"(?<=\w)ʼ(?=\w)")  # At a word's edge it is a letter, as in Navajo.
# Ligatures, Arabic's positional forms, and other widths. NFKC's other changes, such as ʰ to h, alter letters.
_VARIANT_FORMS = re.compile("[\ufb00-\ufdff\ufe50-\ufefe\uff00-\uffef\u0132\u0133\u013f\u0140]+")
_SPOKEN = "%&@#"  # Unicode calls these punctuation.
_WITHIN_WORDS = "'·״"
_MARK = re.compile(r"[^\w\s]|_")
_THOUSANDS = re.compile(r"\d{3}(?!\d)")
_TWO_READINGS = {"I": "[iı]", "SS": "(?:ss|ß)"}  # The capitals of two letters in Turkish, and in German.
# Thai, Lao, Myanmar, Khmer, Japanese and Chinese.
_UNSPACED = "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
_LONGEST_WORD, _LEAST_PHRASE = 24, 5  # In characters.


def lower(text: str) -> str:
    """Small letters. Unlike `casefold` it keeps ß apart from ss, and Turkish İ becomes a plain i."""
    return unicodedata.normalize("NFC", text.lower().replace("i\u0307", "i"))


def could_be(word: str, other: str) -> bool:
    """Whether two words can differ in letter case alone. KIR could be kir or kır, but neither of those is the other."""

    def pattern(capitals: str) -> str:
        return "".join(_TWO_READINGS.get(part) or re.escape(lower(part)) for part in re.split("(I|SS)", capitals))

    pairs = (word, other), (other, word)
    return lower(word) == lower(other) or any(re.fullmatch(pattern(one), lower(two)) for one, two in pairs)


def without_punctuation(text: str) -> list[str]:
    text = _VARIANT_FORMS.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    text = _INNER_LETTER_APOSTROPHE.sub("'", text.translate(_APOSTROPHES))
    return unicodedata.normalize("NFC", _MARK.sub(_kept, f" {text} ")).split()


def lacks_spaces(sentences: Collection[Sequence[str]]) -> bool:
    """Whether most of a text is in long runs of a script without spaces. Runs that it often repeats count as words."""
    if not re.search(_UNSPACED, "".join(set[str]().union(*sentences))):
        return False
    counts = collections.Counter(itertools.chain.from_iterable(sentences))
    phrases = [word for word in counts if counts[word] < 3 and len(re.findall(_UNSPACED, word)) >= _LEAST_PHRASE]
    return 2 * sum(len(word) * counts[word] for word in phrases) > sum(len(word) * counts[word] for word in counts)


class Spellings:
    """Finds a lexicon's words in written text.

    Attributes:
        ambiguous: The words of the text that `words_of` left as they are, with the several that each one fits.
    """

    def __init__(self, words: Collection[str]) -> None:
        self._words, self._found, self.ambiguous = words, dict[str, tuple[str, ...]](), dict[str, list[str]]()

    def fits(self, word: str) -> list[str]:
        """The word itself or, if the lexicon lacks that, all those that it could be in another letter case."""
        if word in self._words:
            return [word]
        word = unicodedata.normalize("NFC", word)
        return [own for own in self._alike.get(_skeleton(word), "").split("\n") if own and could_be(word, own)]

    def words_of(self, text: Iterable[str]) -> tuple[str, ...]:
        """The text in the lexicon's spelling, without the punctuation that hides its words. Other words stay."""
        found = self._found
        return tuple(own for word in text for own in found.get(word) or found.setdefault(word, self._words_of(word)))

    def pieces(self, text: str) -> list[str]:
        """Cut text that has no spaces into the fewest words that leave the least unknown. They keep its punctuation."""
        if not re.search(_UNSPACED, text) or self.fits(text):
            return [text]
        cuts = [0, *(place for place in range(1, len(text)) if _may_cut(text[place - 1], text[place])), len(text)]
        # For each cut: the unknown characters, the pieces, the last one's length, and whether it is known.
        best = [(0, 0, 0, True)]
        for last, end in enumerate(cuts[1:], 1):
            options = []
            for first in range(max(last - _LONGEST_WORD, 0), last):
                known = bool(self.fits("".join(without_punctuation(text[cuts[first] : end]))))
                if known or first == last - 1:
                    options.append((best[first][0] + (not known), best[first][1] + 1, last - first, known))
            best.append(min(options))
        pieces, last, followed_by_known = list[str](), len(cuts) - 1, True
        while last:
            _, _, size, known = best[last]
            piece = text[cuts[last - size] : cuts[last]]
            pieces.append(piece if known or followed_by_known else piece + pieces.pop())
            last, followed_by_known = last - size, known
        return pieces[::-1]

    def _words_of(self, word: str) -> tuple[str, ...]:
        if self.fits(word) or re.fullmatch(r"[\[({].*[\])}]", word):  # [noise] is not the word "noise".
            return (self._only_fit(word),)
        parts = [part for piece in self.pieces(word) for part in without_punctuation(piece)]
        is_hidden = not parts or any(map(self.fits, parts))
        return tuple(map(self._only_fit, parts)) if is_hidden else (word,)

    def _only_fit(self, word: str) -> str:
        if len(fits := self.fits(word)) > 1:
            self.ambiguous[word] = fits
        return fits[0] if len(fits) == 1 else word

    def doubts(self) -> list[str]:
        return [
            f"{word} fits {'two' if len(fits) == 2 else len(fits)} words ({', '.join(fits)})"
            for word, fits in self.ambiguous.items()
        ]

    @functools.cached_property
    def _alike(self) -> dict[str, str]:
        """The words with each skeleton, as lines. A large lexicon's are made in a few calls."""
        alike = dict[str, str]()
        for key, word in zip(_skeleton("\0".join(self._words)).split("\0"), self._words, strict=False):
            alike[key] = f"{alike[key]}\n{word}" if key in alike else word
        return alike


def _skeleton(text: str) -> str:
    return lower(text).replace("ı", "i").replace("ß", "ss")


def _may_cut(before: str, after: str) -> bool:
    """Not inside a word of another script, nor before a mark or closing punctuation, nor after opening punctuation."""
    opens = unicodedata.category(after) in ("Ps", "Pi")
    if unicodedata.category(before) in ("Ps", "Pi") or not (after.isalnum() or opens):
        return False
    return opens or bool(re.search(f"{_UNSPACED}|[\u3000-\u303f\uff00-\uff0f]", before + after))


def _kept(mark: re.Match[str]) -> str:
    before, character, after = mark.string[mark.start() - 1], mark[0], mark.string[mark.end()]
    if (category := unicodedata.category(character)) == "Cf":  # Invisible, such as a soft hyphen.
        return ""
    if not category.startswith("P") or character in _SPOKEN or (character == "-" and before == " " and after.isdigit()):
        return character
    if before.isdigit() and after.isdigit() and character in ".,:":
        return "" if character == "," and _THOUSANDS.match(mark.string, mark.end()) else character
    is_inside = unicodedata.category(before)[0] in "LMN" and after.isalpha() and not re.match(_UNSPACED, after)
    return character if character in _WITHIN_WORDS and is_inside else " "


def shared_words(vocabulary: Sequence[str], in_lexicon: Callable[[str], bool]) -> list[str]:
    """The words of a language model that a lexicon has. There must be one."""
    if not (shared := list(filter(in_lexicon, vocabulary))):
        raise InputError(
            f"the lexicon has none of the language model's words, such as {some(list(vocabulary), 5)}; "
            "give a lexicon and a model of the same language and spelling"
        )
    return shared
