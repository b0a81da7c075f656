"""Ready-made front ends whose output agrees with that of HTK's HCopy or of Kaldi."""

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
    """Build a front end for log-mel filterbank features, `chain(Framing, Spectrum, Mel, Log)`.

    Args:
        rate: The sample rate of the audio in Hz.
        mode: The toolkit to agree with. `htk` uses a Hamming window and the magnitude spectrum, from 0 Hz. `kaldi`
            removes the DC offset, and uses the Povey window and the power spectrum, from 20 Hz.
        bands: The number of mel filters.
        low: The filterbank's lower edge in Hz, or None for the toolkit's default.
        high: The filterbank's upper edge in Hz, or None for the Nyquist frequency.
        power: Whether to filter the power spectrum instead of the magnitudes, or None for the toolkit's default.
        window: The frame length in seconds.
        hop: The frame shift in seconds.
        preemphasis: The pre-emphasis coefficient, from 0 (none) to 1.
        raw_energy: Measure each frame's energy before pre-emphasis and windowing instead of after them.
        dither: The standard deviation of Gaussian noise to add, in 16-bit quantisation steps. With dither, the front
            end must be called with a random key.

    Returns:
        A chain from a waveform to frames of shape (time, bands), in the domain `log-mel`.

    Example:
        A tone of 1 kHz is strongest in the band that is centred nearest to it:

        >>> tone = jaxasr.waveform(0.1 * np.sin(2 * np.pi * 1000 * np.arange(8000) / 8000), 8000)
        >>> frames = features.log_mel(8000)(tone).unpadded()
        >>> frames.shape, int(frames[0].argmax())
        ((98, 23), 10)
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
    """Build a front end for MFCCs, `chain(log_mel(rate, mode, bands=bands, **settings), Cepstra)`.

    Args:
        rate: The sample rate of the audio in Hz.
        mode: The toolkit to agree with. By default `htk` gives c1…c12 and then c0 (`MFCC_0`), and `kaldi` gives the log
            energy and then c1…c12.
        cepstra: The number of coefficients, including c0 or the energy in its place.
        lifter: The liftering parameter. Zero turns liftering off.
        energy: Whether the log energy replaces c0. By default it does so only in the mode `kaldi`.
        bands: The number of mel filters.
        **settings: Any other keyword arguments of `log_mel`.

    Returns:
        A chain from a waveform to frames of shape (time, cepstra), in the domain `cepstra`.

    Example:
        The usual 39 features, with cepstral mean normalisation:

        >>> audio = jaxasr.waveform(np.random.default_rng(0).normal(0, 0.03, 8000), 8000)
        >>> front_end = jaxasr.chain(features.mfcc(8000), features.Normalize(), features.Deltas())
        >>> front_end(audio).unpadded().shape
        (98, 39)
    """
    energy = mode == "kaldi" if energy is None else energy
    return chain(
        log_mel(rate, mode, bands=bands, **settings),  # type: ignore[arg-type]
        Cepstra(bands, cepstra, lifter=lifter, energy=energy, mode=mode),
    )


def is_enhancer(stage: Transform) -> bool:
    """Whether a stage does more than compute and normalise standard features.

    Args:
        stage: One stage of a front end.
    """
    return not isinstance(stage, Framing | Spectrum | Mel | Log | Cepstra | Normalize | SpeechNormalize | Deltas)
