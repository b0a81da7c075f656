"""Ready-made chains that agree with HTK's HCopy and with Kaldi."""

from jaxasr.core._errors import require_known
from jaxasr.core._numerics import fft_size
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.features._cepstra import Cepstra
from jaxasr.features._context import Deltas
from jaxasr.features._framing import EPSILON, Framing, Spectrum
from jaxasr.features._mel import MODES, Log, Mel
from jaxasr.features._normalize import Normalize, SpeechNormalize


def log_mel(
    rate: int,
    mode: str = "htk",
    *,
    bands: int = 23,
    low: float | None = None,
    high: float | None = None,
    power: bool | None = None,
    window: float = 0.025,
    hop: float = 0.01,
    preemphasis: float = 0.97,
    raw_energy: bool = True,
    dither: float | None = None,
) -> Chain:
    """`chain(Framing, Spectrum, Mel, Log)`. A setting left at None takes the tool's default.

    HTK: Hamming taper, magnitudes, from 0 Hz. Kaldi: DC removal, Povey taper, power, from 20 Hz.
    """
    require_known("mode", mode, MODES)
    kaldi = mode == "kaldi"
    framing = Framing(
        rate,
        window=window,
        hop=hop,
        taper="povey" if kaldi else "hamming",
        preemphasis=preemphasis,
        remove_dc=kaldi,
        raw_energy=raw_energy,
        dither=dither,
    )
    if low is None:
        low = 20 if kaldi else 0
    return chain(
        framing,
        Spectrum(kaldi if power is None else power),
        Mel(rate, fft_size(len(framing.taper)), bands, low=low, high=high, mode=mode),
        Log(EPSILON if kaldi else 1.0),
    )


def mfcc(
    rate: int,
    mode: str = "htk",
    *,
    cepstra: int = 13,
    lifter: float = 22,
    energy: bool | None = None,
    bands: int = 23,
    **settings: float | None,
) -> Chain:
    """`chain(log_mel(rate, mode, bands=bands, **settings), Cepstra)`.

    By default HTK mode gives c1…c12 and c0 (`MFCC_0`), and Kaldi mode gives log energy and c1…c12.
    """
    energy = mode == "kaldi" if energy is None else energy
    return chain(
        log_mel(rate, mode, bands=bands, **settings),  # type: ignore[arg-type]
        Cepstra(bands, cepstra, lifter=lifter, energy=energy, mode=mode),
    )


def is_plain(stage: Transform) -> bool:
    """Whether it only computes features, and enhances nothing."""
    return isinstance(stage, Framing | Spectrum | Mel | Log | Cepstra | Normalize | SpeechNormalize | Deltas)
