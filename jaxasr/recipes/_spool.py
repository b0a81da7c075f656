"""Training data that is too large for memory, in temporary files that vanish when they are no longer used."""

import contextlib
import dataclasses
import itertools
import mmap
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from jaxasr.core import _trees
from jaxasr.core._errors import InputError
from jaxasr.io.files import cache_folder, require_writable

_MOST_IN_MEMORY = 2**28  # Bytes.
_CURE = "set JAXASR_CACHE to a writable folder with free space"


def concatenated(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """`np.concatenate`, but one piece is not copied. A result of over 256 MiB is mapped from a file, read-only."""
    stream, held, size = iter(pieces), [], 0
    for piece in stream:
        held.append(piece)
        if (size := size + piece.nbytes) > _MOST_IN_MEMORY:
            break
    else:
        return held[0] if len(held) == 1 else np.concatenate(held)
    kind, shape = held[0].dtype, held[0].shape[1:]
    with _temporary_file() as file:
        file.writelines(piece.astype(kind, copy=False).tobytes() for piece in itertools.chain(_drained(held), stream))
        file.flush()
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    file.close()
    return np.ndarray((len(memory) // kind.itemsize // int(np.prod(shape)), *shape), kind, memory)


def on_disk(rows: np.ndarray) -> bool:
    return isinstance(rows.base, mmap.mmap)


def read(rows: np.ndarray, index: Any) -> np.ndarray:
    """`rows[index]`. Pages that it maps in are given back, or they would add up to the whole file."""
    if not isinstance(rows.base, mmap.mmap):
        return rows[index]
    part = np.array(rows[index])
    if hasattr(mmap, "MADV_DONTNEED"):
        rows.base.madvise(mmap.MADV_DONTNEED)
    return part


def spooled(batches: Iterable[Any]) -> Sequence[Any]:
    """A list of pytrees that is kept in a file, and holds none of them in memory."""
    with _temporary_file() as file:
        ends = list(itertools.accumulate((file.write(_trees.dumps(batch)) for batch in batches), initial=0))
        file.flush()
    spool = _Spool(file, list(itertools.pairwise(ends)))
    weakref.finalize(spool, file.close)
    return spool


@dataclasses.dataclass(frozen=True)
class _Spool(Sequence[Any]):
    file: IO[bytes]
    spans: Sequence[tuple[int, int]]
    whole: Any = None  # Keeps the file open for a slice.

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Spool(self.file, self.spans[index], self)
        start, end = self.spans[index]
        self.file.seek(start)
        return _trees.loads(self.file.read(end - start))


@contextlib.contextmanager
def _temporary_file() -> Iterator[IO[bytes]]:
    """It stays open. It is beside the cache, because the system's temporary folder is often held in memory."""
    file = tempfile.TemporaryFile(dir=(folder := require_writable(cache_folder(), _CURE)))  # noqa: SIM115
    try:
        yield file
    except OSError as error:
        with contextlib.suppress(OSError):
            file.close()
        raise InputError(f"cannot write features to {folder}: {error.strerror}; {_CURE}") from None


def _drained(items: list[Any]) -> Iterator[Any]:
    items.reverse()
    while items:
        yield items.pop()
