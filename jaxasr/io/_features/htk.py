"""HTK parameter files (HTK Book, section 5.10)."""

import struct
import warnings

import numpy as np

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.io._text.labels import UNITS_PER_SECOND
from jaxasr.io.files import PathLike, opened, write_atomically

_BASES = (
    "WAVEFORM",
    "LPC",
    "LPREFC",
    "LPCEPSTRA",
    "LPDELCEP",
    "IREFC",
    "MFCC",
    "FBANK",
    "MELSPEC",
    "USER",
    "DISCRETE",
    "PLP",
)
_QUALIFIERS = {letter: 64 << place for place, letter in enumerate("ENDACZK0VT")}
_HEADER, _HEADER_BYTES = "iihH", 12
_LARGEST = 32767
_CHECK_MODULUS = 36897


def read_htk(path: PathLike) -> tuple[Frames, str]:
    """Read an HTK parameter file, compressed or not.

    Args:
        path: A file of features, in either byte order.

    Returns:
        The features, of shape (time, dimensions), and their parameter kind, such as `MFCC_D_A_0`.
    """
    with opened(path) as file:
        content = file.read()
    headers = {
        order: struct.unpack(order + _HEADER, content[:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\0")) for order in "><"
    }
    fitting = (order for order, (rows, _, size, _) in headers.items() if len(content) - rows * size in (12, 14))
    rows, period, size, code = headers[order := next(fitting, ">")]
    compressed, checked = (bool(code & _QUALIFIERS[letter]) for letter in "CK")
    end = _HEADER_BYTES + rows * size
    if rows < 4 * compressed or min(period, size) < 1 or size % (2 if compressed else 4) or code % 64 >= len(_BASES):
        raise InputError(f"{path} is not an HTK feature file, or is cut short; check the path")
    if (base := _BASES[code % 64]) in ("WAVEFORM", "IREFC", "DISCRETE") or code & _QUALIFIERS["V"]:
        raise InputError(f"{path} holds integers of kind {base}, which are not read; convert it with HCopy")
    if len(content) != end + 2 * checked:
        raise InputError(f"{path} has {len(content)} bytes, but its header claims {end + 2 * checked}; copy it again")
    body = content[_HEADER_BYTES:end]
    if checked and order == ">" and content[end:] != _checksum(body):
        warnings.warn(f"{path} fails its checksum, and may be damaged; copy it again", stacklevel=2)
    if compressed:
        scales, offsets = np.frombuffer(body, f"{order}f4", size).reshape(2, -1)
        with np.errstate(all="ignore"):
            values = (np.frombuffer(body, f"{order}i2", offset=4 * size).reshape(-1, size // 2) + offsets) / scales
    else:
        values = np.frombuffer(body, f"{order}f4").reshape(-1, size // 4)
    require_finite(str(path), values)
    kind = "_".join([base, *(letter for letter in "EDNATZ0" if code & _QUALIFIERS[letter])])
    return Frames(values.astype(np.float32), None, "features", UNITS_PER_SECOND / period), kind


def write_htk(
    path: PathLike,
    frames: Frames,
    kind: str = "USER",
    *,
    compressed: bool = False,
    checksum: bool = False,
    little_endian: bool = False,
) -> None:
    """Write an HTK parameter file.

    Args:
        path: The file to write.
        frames: One utterance's features, of shape (time, dimensions).
        kind: The parameter kind, such as `MFCC_D_A_0`, which tells HTK what the columns are.
        compressed: Whether to quantise each column's range to 16 bits (HTK's `_C`).
        checksum: Whether to append a checksum (HTK's `_K`).
        little_endian: Write the byte order of HTK's `NATURALWRITEORDER` on a PC. Such a file gets no checksum.

    Example:
        >>> io.write_htk("first.mfc", jaxasr.Frames(np.zeros((20, 13))), "MFCC_0")
        >>> frames, kind = io.read_htk("first.mfc")
        >>> frames.values.shape, kind
        ((20, 13), 'MFCC_0')
    """
    base, qualifiers = parse_kind(kind)
    values, qualifiers = matrix_of(frames), qualifiers | set("C" * compressed + "K" * checksum)
    order, qualifiers = ("<", qualifiers - {"K"}) if little_endian else (">", qualifiers)
    if 4 * values.shape[1] > _LARGEST:
        raise InputError(f"an HTK file holds at most {_LARGEST // 4} columns, not {values.shape[1]}; write .npy")
    if "C" in qualifiers:
        low, high = (values.min(0), values.max(0)) if len(values) else np.zeros((2, values.shape[1]), np.float32)
        scales = np.float32(2 * _LARGEST) / np.where(high - low > 1e-30, high - low, 2 * _LARGEST)
        offsets = (high + low) / 2 * scales
        steps = np.rint(values.astype(float) * scales - offsets).clip(-_LARGEST, _LARGEST)
        body, size = (
            np.array([scales, offsets], f"{order}f4").tobytes() + steps.astype(f"{order}i2").tobytes(),
            2 * values.shape[1],
        )
    else:
        body, size = values.astype(f"{order}f4").tobytes(), 4 * values.shape[1]
    code = _BASES.index(base) + sum(_QUALIFIERS[letter] for letter in qualifiers)
    header = struct.pack(order + _HEADER, len(body) // size, round(UNITS_PER_SECOND / frames.rate), size, code)
    write_atomically(path, [header, body, _checksum(body) if "K" in qualifiers else b""])


def parse_kind(kind: str) -> tuple[str, set[str]]:
    base, *qualifiers = kind.upper().split("_")
    require_known("HTK parameter kind", base, _BASES)
    for letter in qualifiers:
        require_known(f"qualifier in {kind}", letter, _QUALIFIERS)
    return base, set(qualifiers)


def matrix_of(frames: Frames) -> np.ndarray:
    if not isinstance(frames, Frames) or frames.values.ndim != 2 or not frames.values.shape[1]:
        raise InputError("features to write must be one utterance's Frames; wrap a matrix with jaxasr.Frames(matrix)")
    require_finite("the features", values := frames.unpadded().astype(np.float32))
    return values


def _checksum(body: bytes) -> bytes:
    """HTK's checksum: the data, read as one big-endian number, modulo a constant."""
    return (int.from_bytes(body) % _CHECK_MODULUS).to_bytes(2)
