"""NIST SPHERE files."""

import dataclasses

from jaxasr.core._errors import InputError, require_known
from jaxasr.io._audio.shorten import ShortenError, decode_shorten

MAGIC = b"NIST_1A"
MOST_SAMPLES, MOST_CHANNELS, RATES = 2**31 - 1, 1024, (1000, 768_000)
ENCODINGS = {
    "s16le": ("PCM_16", "LITTLE", 2),
    "s16be": ("PCM_16", "BIG", 2),
    "s24le": ("PCM_24", "LITTLE", 3),
    "s24be": ("PCM_24", "BIG", 3),
    "s32le": ("PCM_32", "LITTLE", 4),
    "s32be": ("PCM_32", "BIG", 4),
    "f32le": ("FLOAT", "LITTLE", 4),
    "f32be": ("FLOAT", "BIG", 4),
    "s8": ("PCM_S8", "FILE", 1),
    "u8": ("PCM_U8", "FILE", 1),
    "ulaw": ("ULAW", "FILE", 1),
    "alaw": ("ALAW", "FILE", 1),
}
"""For each encoding: libsndfile's subtype and byte order, and the number of bytes in a sample."""


@dataclasses.dataclass(frozen=True)
class Raw:
    """The format of an audio file that has no header.

    Attributes:
        rate: The sample rate in Hz.
        encoding: s16le or s16be, the same with s24, s32 or f32, or else s8, u8, ulaw or alaw.
        channels: The number of interleaved channels.

    Example:
        >>> np.array([0, 16384], ">i2").tofile("speech.raw")
        >>> io.read_audio("speech.raw", raw=io.Raw(8000, "s16be")).values.tolist()
        [0.0, 0.5]
    """

    rate: int
    encoding: str = "s16le"
    channels: int = 1

    def __post_init__(self) -> None:
        require_known("encoding", self.encoding, ENCODINGS)
        require_plausible("the audio", self.rate, self.channels, 0)


def require_plausible(name: str, rate: float, channels: int, samples: int) -> None:
    if not (RATES[0] <= rate <= RATES[1] and 0 < channels <= MOST_CHANNELS and 0 <= samples <= MOST_SAMPLES):
        raise InputError(
            f"{name} claims {channels} channel(s) of {samples} samples at {rate} Hz, but the limits are "
            f"{MOST_CHANNELS}, {MOST_SAMPLES}, and {RATES[0]} to {RATES[1]} Hz; repair, convert or split it"
        )


def unwrap_sphere(content: bytes, name: str) -> tuple[bytes, Raw]:
    """Return a SPHERE file's samples, decompressed and without the header, and their format."""
    try:
        size = int(content[8:16])
        lines = [line.split(None, 2) for line in content[16:size].decode("latin-1").split("end_head")[0].splitlines()]
        header = {line[0]: line[2].strip() for line in lines if len(line) == 3}
        rate, count = round(float(header["sample_rate"])), int(header["sample_count"])
        channels, width = int(header.get("channel_count", 1)), int(header.get("sample_n_bytes", 2))
    except (ValueError, KeyError, OverflowError):
        raise InputError(f"{name} has a damaged SPHERE header; copy or convert it again") from None
    require_plausible(name, rate, channels, count)
    coding, _, compression = header.get("sample_coding", "pcm").lower().replace("mu-law", "ulaw").partition(",")
    order = "be" if header.get("sample_byte_format", "01")[:2] in ("10", "21", "32") else "le"
    encoding = coding if coding != "pcm" else f"s{8 * width}{order * (width > 1)}"
    if encoding not in ENCODINGS or not (compression or "embedded-shorten").startswith("embedded-shorten"):
        raise InputError(f"{name} has the coding {encoding} {compression}, which is not read; convert it with sph2pipe")
    if compression and count:
        try:
            samples = decode_shorten(content[size:], channels, count)
        except ShortenError as error:
            raise InputError(f"the compressed data in {name} {error}; copy or convert it again") from None
        encoding = "s16le" if samples.itemsize == 2 else "ulaw"
        return samples.astype(samples.dtype.newbyteorder("<")).tobytes(), Raw(rate, encoding, channels)
    if len(content) < (end := size + count * channels * ENCODINGS[encoding][2]):
        raise InputError(f"{name} is cut short; copy or convert it again")
    return content[size:end], Raw(rate, encoding, channels)
