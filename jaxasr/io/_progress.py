"""Progress on standard error: a bar on a terminal, a count in a notebook, and occasional lines in a log."""

import operator
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_ESTIMATE_AFTER, _LOG_EVERY = 2, 30  # Seconds.


class Progress:
    """Reports progress on standard error, with the time left.

    That is a bar on a terminal, a count in a notebook, and a line every half minute in a log.

    Args:
        shown: Whether to print anything.
    """

    def __init__(self, shown: bool = True) -> None:
        import rich.console  # Late, so that a command that shows no progress starts sooner.

        self._console = rich.console.Console(stderr=True, quiet=not shown, force_jupyter=False, highlight=False)
        # A Jupyter kernel claims to be a terminal, but the only control code that it obeys is the carriage return.
        self._in_notebook = shown and rich.console.Console().is_jupyter
        self._unfinished = ""

    def say(self, message: str) -> None:
        """Print a line.

        Args:
            message: The text, which is printed as it is, without markup.
        """
        self._rewrite("")
        self._console.print(message, markup=False, soft_wrap=True)

    @contextmanager
    def over(self, items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Iterable[Item]]:
        """Track a loop, and print how long it took. As a context manager, it restores the terminal after any error.

        Args:
            items: What to loop over.
            label: The name of the job.
            total: The number of items, if they have no length.

        Yields:
            An iterable of the same items, which advances the display.
        """
        import rich.progress

        start = time.perf_counter()
        if self._console.is_terminal and not (self._in_notebook or self._console.quiet):
            with rich.progress.Progress(console=self._console, transient=True, redirect_stdout=False) as bar:
                yield bar.track(items, total, description=label)
        else:
            yield self._counted(items, label, total or operator.length_hint(items))
        self.say(f"{label}: {time.perf_counter() - start:.0f} s")

    def _counted(self, items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
        start = logged = time.perf_counter()
        for done, item in enumerate(items):
            now, line = time.perf_counter(), f"{label}: {done / total:.0%}" if total else f"{label}: {done} done"
            if total and done and now - start > _ESTIMATE_AFTER:
                left = (now - start) * (total - done) / done
                line += f", about {left:.0f} s left" if left < 100 else f", about {left / 60:.0f} min left"
            if self._in_notebook:
                self._rewrite(line)
            elif now - logged > _LOG_EVERY:
                self.say(line)
                logged = now
            yield item

    def _rewrite(self, line: str) -> None:
        if line != self._unfinished:
            print(f"\r{' ' * len(self._unfinished)}\r{line}", end="", file=sys.stderr, flush=True)
            self._unfinished = line
