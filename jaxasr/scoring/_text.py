"""Written text as it is scored."""

import re
import unicodedata

_APOSTROPHES = str.maketrans("’ʼ`", "'" * 3)
_SPOKEN = "%&@#"  # Unicode calls these punctuation.
_MARK = re.compile(r"[^\w\s]|_")


def normalize(text: str) -> str:
    """Fold the letter case and the forms of characters, and drop punctuation.

    An apostrophe stays within a word, and a point or a colon within a number. Hyphens split words. Numerals are not
    written out.

    Args:
        text: A transcript.

    Example:
        >>> scoring.normalize("“Twenty-one,” she didn’t say: 1,003.5!")
        "twenty one she didn't say 1003.5"
    """
    text = unicodedata.normalize("NFKC", text.translate(_APOSTROPHES)).casefold()
    return " ".join(unicodedata.normalize("NFC", _MARK.sub(_kept, f" {text} ")).split())


def _kept(mark: re.Match[str]) -> str:
    before, character, after = mark.string[mark.start() - 1], mark[0], mark.string[mark.end()]
    if (category := unicodedata.category(character)) == "Cf":  # Invisible, such as a soft hyphen.
        return ""
    if not category.startswith("P") or character in _SPOKEN:
        return character
    if before.isdigit() and after.isdigit() and character in ".,:":
        return character.strip(",")
    return character if character == "'" and before.isalnum() and after.isalpha() else " "
