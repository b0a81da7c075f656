"""The error that users' mistakes raise."""

import difflib
from collections.abc import Collection


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the cure."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that is not among `known`, suggesting the nearest."""
    if name in known:
        return
    by_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    hint = f"did you mean {by_case[nearest[0]]!r}? The" if nearest else "the"
    raise InputError(f"unknown {kind} {name!r}; {hint} choices are: {', '.join(known)}")


def some(names: list[str], most: int = 10) -> str:
    """The first few distinct names, for a message."""
    names = list(dict.fromkeys(names))
    return ", ".join(name[:200] for name in names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
