"""Progress on standard error: a bar on a terminal, and a line for each finished job everywhere."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import rich.console
import rich.progress

Item = TypeVar("Item")


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._console = rich.console.Console(stderr=True, quiet=not shown, force_jupyter=False, highlight=False)

    def say(self, message: str) -> None:
        self._console.print(message, markup=False, soft_wrap=True)

    @contextmanager
    def over(self, items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Iterable[Item]]:
        """Yield the items to loop over. As a context, it restores the terminal on any error."""
        start = time.perf_counter()
        if self._console.is_terminal:
            with rich.progress.Progress(console=self._console, transient=True, redirect_stdout=False) as bar:
                yield bar.track(items, total, description=label)
        else:
            yield items
        self.say(f"{label}: {time.perf_counter() - start:.0f} s")
