"""Progress on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

_LOG_EVERY = 30  # Seconds.


class Progress:
    """Reports progress on standard error, with the time left: at once to a person, and every half minute to a log.

    Args:
        shown: Whether to print anything.
    """

    def __init__(self, shown: bool = True) -> None:
        self._shown = shown and sys.stderr is not None

    def say(self, message: str) -> None:
        """Print a line.

        Args:
            message: The text, which is printed as it is.
        """
        from tqdm import tqdm  # Late, so that a command that shows no progress starts sooner.

        if self._shown:
            tqdm.write(message, sys.stderr)

    @contextmanager
    def over(self, items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Iterable[Item]]:
        """Track a loop, and print how long it took. As a context manager, it clears its bar after any error.

        Args:
            items: What to loop over.
            label: The name of the job.
            total: The number of items, if they have no length.

        Yields:
            An iterable of the same items, which advances the display.
        """
        from tqdm import tqdm

        start, is_watched = time.perf_counter(), self._shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        pace: Any = {} if is_watched else dict.fromkeys(["delay", "mininterval", "maxinterval"], _LOG_EVERY)
        # A notebook obeys no control code but the carriage return, so nested bars share one line.
        with tqdm(items, label, total, leave=False, position=0, disable=not self._shown, **pace) as bar:
            yield bar
        self.say(f"{label}: {time.perf_counter() - start:.0f} s")
