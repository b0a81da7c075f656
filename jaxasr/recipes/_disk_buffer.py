"""Training data that is too large for memory, in temporary files that vanish when they are no longer used.

Several hosts can divide such a file between them. They then fetch what they read from each other, so all of them must
read the same part at the same point.
"""

import contextlib
import dataclasses
import itertools
import mmap
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple, cast

import jax
import numpy as np

from jaxasr.core import _trees
from jaxasr.core._devices.hosts import hosts_in_use, on_each_host, on_owning_hosts
from jaxasr.core._errors import InputError
from jaxasr.io.files import cache_folder, require_writable

_MOST_IN_MEMORY = 2**28  # Bytes.
_CURE = "set JAXASR_CACHE to a writable folder with free space"
_FETCHED_ROWS = 200_000


def concatenated(pieces: Iterable[np.ndarray], divided: bool = False) -> np.ndarray:
    """`np.concatenate`, but one piece is not copied. A result of over 256 MiB is mapped from a file, read-only.

    If `divided`, each of several hosts then stores only its share of the rows.
    """
    stream, held, size = iter(pieces), [], 0
    for piece in stream:
        held.append(piece)
        if (size := size + piece.nbytes) > _MOST_IN_MEMORY:
            break
    else:
        return held[0] if len(held) == 1 else _moved_together(held)
    kind, shape, count = held[0].dtype, held[0].shape[1:], 0
    host, hosts = (jax.process_index(), hosts_in_use()) if divided else (0, 1)
    with _temporary_file() as file:
        for piece in itertools.chain(_drained(held), stream):
            file.write(piece[(host - count) % hosts :: hosts].astype(kind, copy=False).tobytes())
            count += len(piece)
        file.flush()
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    file.close()
    rows: Any = np.ndarray((len(memory) // kind.itemsize // int(np.prod(shape)), *shape), kind, memory)
    return rows if hosts == 1 else cast(np.ndarray, _DividedRows(rows, (count, *shape)))


def on_disk(rows: np.ndarray) -> bool:
    return isinstance(rows, _DividedRows) or isinstance(rows.base, mmap.mmap)


def undivided(rows: np.ndarray) -> np.ndarray:
    """All the rows on this host, for work that reads them in a random order."""
    if not isinstance(rows, _DividedRows):
        return rows
    return concatenated(rows[start : start + _FETCHED_ROWS] for start in range(0, len(rows), _FETCHED_ROWS))


def read(rows: np.ndarray, index: Any) -> np.ndarray:
    """`rows[index]`. Pages that it maps in are given back, or they would add up to the whole file."""
    if isinstance(rows, _DividedRows) or not isinstance(rows.base, mmap.mmap):
        return rows[index]
    part = np.array(rows[index])
    if hasattr(mmap, "MADV_DONTNEED"):
        rows.base.madvise(mmap.MADV_DONTNEED)
    return part


def spooled(batches: Iterable[Any]) -> Sequence[Any]:
    """A list of pytrees that is kept in a file, and holds none of them in memory. Several hosts divide it."""
    hosts, entries = hosts_in_use(), []
    with _temporary_file() as file:
        for index, batch in enumerate(batches):
            # Hosts take turns from a random one, so that every second batch, say, is not always the same host's.
            owner, start = (index + zlib.crc32(str(index // hosts).encode())) % hosts, file.tell()
            is_own = hosts == 1 or owner == jax.process_index()
            entries.append(_Entry(owner, start, file.write(_trees.dumps(batch)) if is_own else 0))
        file.flush()
    spool = _Spool(file, entries, hosts > 1)
    weakref.finalize(spool, file.close)
    return spool


class _Entry(NamedTuple):
    owner: int
    start: int
    size: int


@dataclasses.dataclass(frozen=True)
class _Spool(Sequence[Any]):
    file: IO[bytes]
    entries: Sequence[_Entry]
    divided: bool
    whole: Any = None  # Keeps the file open for a slice.

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Spool(self.file, self.entries[index], self.divided, self)
        entry = self.entries[index]
        return on_owning_hosts([entry.owner], lambda _: [self._load(entry)])[0] if self.divided else self._load(entry)

    def own_share(self) -> Sequence[Any]:
        return _Spool(self.file, [entry for entry in self.entries if entry.size], False, self)

    def _load(self, entry: _Entry) -> Any:
        self.file.seek(entry.start)
        return _trees.loads(self.file.read(entry.size))


class _DividedRows:
    """An array whose row i is stored by host i mod the number of hosts."""

    def __init__(self, own: np.ndarray, shape: tuple[int, ...]) -> None:
        self.own, self.shape, self.dtype, self.nbytes = own, shape, own.dtype, shape[0] * own[0].nbytes

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(undivided(cast(np.ndarray, self)), dtype, copy=copy)

    def __getitem__(self, index: Any) -> np.ndarray:
        chosen = np.arange(*index.indices(len(self))) if isinstance(index, slice) else np.arange(len(self))[index]
        places, owners = np.divmod(chosen, jax.process_count())
        rows = np.empty((*np.shape(chosen), *self.shape[1:]), self.dtype)
        for host, share in enumerate(on_each_host(lambda host: read(self.own, places[owners == host]))):
            rows[owners == host] = share
        return rows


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


def _moved_together(pieces: list[np.ndarray]) -> np.ndarray:
    """Each piece is let go as soon as it is copied, so the rows are not held twice."""
    kind = np.result_type(*{piece.dtype for piece in pieces})
    rows, end = np.empty((sum(map(len, pieces)), *pieces[0].shape[1:]), kind), 0
    for piece in _drained(pieces):
        rows[end : (end := end + len(piece))] = piece
    return rows


def _drained(items: list[Any]) -> Iterator[Any]:
    items.reverse()
    while items:
        yield items.pop()
