"""Where the time of a run goes."""

import collections
import contextlib
import time
from collections.abc import Iterator
from typing import Any

import jax

from jaxasr.core._devices.compiling import in_background


class Stopwatch:
    """Wall time by activity. Time in an inner activity, or in JAX's tracing and compiling, is counted only there."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = collections.defaultdict(float)
        self._activities, self._since = ["other"], _now()

    @contextlib.contextmanager
    def on(self, activity: str) -> Iterator[None]:
        self._lap()
        self._activities.append(activity)
        try:
            yield
        finally:
            self._lap()
            self._activities.pop()

    def seconds(self) -> dict[str, float]:
        self._lap()
        return {name: round(seconds, 2) for name, seconds in sorted(self._seconds.items(), key=lambda one: -one[1])}

    def _lap(self) -> None:
        (start, compiled), self._since = self._since, _now()
        self._seconds["compiling"] += (compiling := self._since[1] - compiled)
        self._seconds[self._activities[-1]] += max(self._since[0] - start - compiling, 0)


_spans = collections.deque([(0.0, 0.0)], 4096)
"""When each of the latest compilations started, and the total time of compiling at its end."""


def _now() -> tuple[float, float]:
    return time.perf_counter(), _spans[-1][1]


def _note_compiling(event: str, start_time: float, end_time: float, **_: Any) -> None:
    if event.startswith("/jax/core/compile/") and not in_background():
        while len(_spans) > 1 and _spans[-1][0] >= start_time:  # Functions that were traced within this one.
            _spans.pop()
        _spans.append((start_time, _spans[-1][1] + end_time - start_time))


jax.monitoring.register_event_time_span_listener(_note_compiling)
