"""Kaldi archives of matrices, and the script files that index them. No command in them is ever run."""

import io
import os
import re
import struct
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.io._features.htk import matrix_of
from jaxasr.io.files import PathLike, opened, write_atomically
from jaxasr.io.text import read_table

_LONGEST_KEY = 4096
_PLAIN = {b"FM": "<f4", b"DM": "<f8", b"FV": "<f4", b"DV": "<f8"}


def read_ark(path: PathLike, rate: float = 100) -> Iterator[tuple[str, Frames]]:
    """Read a Kaldi archive of matrices, which may be binary, compressed or text.

    Args:
        path: The archive. A file that holds a bare matrix gives it under the key "".
        rate: The frame rate in Hz, which archives do not record.

    Yields:
        Each key with its features, of shape (time, dimensions). A vector becomes one row.
    """
    with opened(path) as file:
        if file.peek(2)[:2] == b"\0B" or file.peek(8).lstrip()[:1] == b"[":
            yield "", _read_matrix(file, str(path), rate)
            return
        while key := _token(file, str(path)).decode(errors="replace"):
            yield key, _read_matrix(file, f"{key[:80]!r} in {path}", rate)


def read_scp(path: PathLike, rate: float = 100) -> Iterator[tuple[str, Frames]]:
    """Read the matrices that a Kaldi script file lists.

    Args:
        path: A file of `key archive:offset` lines. As in Kaldi, relative paths start from the working folder.
        rate: The frame rate in Hz, which archives do not record.

    Yields:
        Each key with its features, of shape (time, dimensions).
    """
    for key, target in read_table(path).items():
        if target.endswith(("|", "]")):
            raise InputError(f"{key} in {path} is a command or a range, which are not read; apply it with copy-feats")
        found = re.fullmatch(r"(.*):(\d{1,18})", target)
        with opened(found[1] if found else target) as file:
            file.seek(int(found[2]) if found else 0)
            yield key, _read_matrix(file, f"{key!r} in {target}", rate)


def write_ark(
    path: PathLike, utterances: Mapping[str, Frames] | Iterable[tuple[str, Frames]], scp: PathLike | None = None
) -> None:
    """Write a binary Kaldi archive, an utterance at a time.

    Args:
        path: The archive to write.
        utterances: Features of shape (time, dimensions) by utterance id, as a mapping or as pairs.
        scp: Where to write the script file that indexes the archive, if one is wanted.

    Example:
        >>> io.write_ark("feats.ark", {"first": jaxasr.Frames(np.zeros((20, 13)))}, scp="feats.scp")
        >>> [(key, frames.values.shape) for key, frames in io.read_scp("feats.scp")]
        [('first', (20, 13))]
    """
    offsets: dict[str, int] = {}

    def entries() -> Iterator[bytes]:
        position = 0
        for key, frames in utterances.items() if isinstance(utterances, Mapping) else utterances:
            if key.split() != [key] or key in offsets:
                raise InputError(f"the id {key!r} is empty, repeated or has a space, which Kaldi forbids; rename it")
            values, start = matrix_of(frames), f"{key} ".encode()
            entry = start + b"\0BFM " + struct.pack("<bibi", 4, len(values), 4, values.shape[1])
            entry += values.astype("<f4").tobytes()
            offsets[key], position = position + len(start), position + len(entry)
            yield entry

    write_atomically(path, entries())
    if scp is not None:
        write_atomically(scp, "".join(f"{key} {os.path.abspath(path)}:{offset}\n" for key, offset in offsets.items()))


def _read_matrix(file: io.BufferedReader, name: str, rate: float) -> Frames:
    start = file.read(2)
    with np.errstate(all="ignore"):
        values = (_binary(file, name) if start == b"\0B" else _text(start, file, name)).astype(np.float32)
    require_finite(name, values)
    return Frames(values, None, "features", rate)


def _binary(file: io.BufferedReader, name: str) -> np.ndarray:
    def take(dtype: str, *shape: int) -> np.ndarray:
        size = np.dtype(dtype).itemsize * int(np.prod(shape, dtype=object))
        if min(shape) < 0 or size > os.fstat(file.fileno()).st_size - file.tell():
            raise InputError(f"{name} is cut short, or claims more than the file holds; copy it again")
        return np.frombuffer(file.read(size), dtype).reshape(shape)

    if (kind := _token(file, name)) in _PLAIN:
        shape = take("i1,<i4", 1 + kind.endswith(b"M"))["f1"].tolist()
        return np.atleast_2d(take(_PLAIN[kind], *shape))
    if kind not in (b"CM", b"CM2", b"CM3"):
        raise InputError(f"{name} is not a matrix or vector of floats; check that it is an archive of features")
    (least, span), (rows, columns) = take("<f4", 2), take("<i4", 2).tolist()
    if kind != b"CM":
        dtype, steps = ("<u2", 65535) if kind == b"CM2" else ("u1", 255)
        return least + span / steps * take(dtype, rows, columns)
    quartiles, codes = least + span / 65535 * take("<u2", columns, 4), take("u1", columns, rows)
    decoded = [np.interp(column, [0, 64, 192, 255], knots) for column, knots in zip(codes, quartiles, strict=True)]
    return np.reshape(decoded, (columns, rows)).T


def _text(start: bytes, file: io.BufferedReader, name: str) -> np.ndarray:
    lines = [start + file.readline()]
    while lines[0].lstrip().startswith(b"[") and lines[-1] and b"]" not in lines[-1]:
        lines.append(file.readline())
    try:
        if not (found := re.fullmatch(rb"\s*\[(.*)\]\s*", b"".join(lines), re.DOTALL)):
            raise ValueError
        rows = [list(map(float, line.split())) for line in found[1].splitlines() if line.strip()]
        return np.array(rows) if rows else np.zeros((0, 0))
    except ValueError:
        raise InputError(f"{name} is not a whole Kaldi matrix; check the file, or copy it again") from None


def _token(file: io.BufferedReader, name: str) -> bytes:
    token = b""
    while (byte := file.read(1)) and not (byte.isspace() and token):
        token += byte.strip()
        if len(token) > _LONGEST_KEY:
            raise InputError(f"{name} is not a Kaldi archive; check the path")
    return token
