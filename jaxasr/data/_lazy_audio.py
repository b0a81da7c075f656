"""Audio that stays in its file, and is read each time that it is needed."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_latest = functools.lru_cache(maxsize=1)(operator.call)


class LazyAudio(NamedTuple):
    """Samples that `read` gives. `digest` identifies them, and `host` is the process whose shard they are in."""

    read: Callable[[], np.ndarray]
    length: int
    digest: str
    host: int

    def parts(self, make: Callable[[], tuple[np.ndarray, ...]], count: int) -> list["LazyAudio"]:
        """The arrays that one call of `make` gives. Reading them one after another calls it once."""
        return [self._replace(read=functools.partial(_part, make, index)) for index in range(count)]


class MixturePart(NamedTuple):
    """The speech or the noise of a `Mixture`, which is mixed when it is needed."""

    mixture: Any
    place: int

    def read(self) -> np.ndarray:
        return _latest(self.mixture.parts)[self.place]


class ReadOnUse:
    """A dataclass's field that may be given `LazyAudio` samples or a `MixturePart`, and always gives an array."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, holder: Any, kind: type | None = None) -> Any:
        value = self if holder is None else vars(holder)[self._name]
        return value.read() if isinstance(value, LazyAudio | MixturePart) else value

    def __set__(self, holder: Any, value: Any) -> None:
        vars(holder)[self._name] = value


def _part(make: Callable[[], tuple[np.ndarray, ...]], index: int) -> np.ndarray:
    return _latest(make)[index]
