"""The exception raised for invalid input, and helpers that word its messages."""

import difflib
from collections.abc import Collection


class InputError(ValueError):
    """Raised for invalid input. The message is one line that says what is wrong and how to fix it."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Raise `InputError` if `name` is not among `known`, and suggest the closest match."""
    if name in known:
        return
    by_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    hint = f"did you mean {by_case[nearest[0]]!r}? The" if nearest else "the"
    raise InputError(f"unknown {kind} {name!r}; {hint} choices are: {', '.join(known)}")


def some(names: list[str], most: int = 10) -> str:
    """List the first `most` distinct names for an error message, and say how many more there are."""
    names = list(dict.fromkeys(names))
    return ", ".join(name[:200] for name in names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
