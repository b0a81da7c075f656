"""A transcribed utterance, and the acoustic condition that it is in."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import soxr

from jaxasr.core._frames import Frames
from jaxasr.data._augment.levels import active_level, on_pcm_grid
from jaxasr.data._lazy_audio import LazyAudio, MixturePart, ReadOnUse


class Condition(NamedTuple):
    """An acoustic condition: one noise at one SNR. The default is clean speech.

    Attributes:
        set: The test set that it belongs to, such as "clean" or "A".
        noise: The name of the noise, or None for clean speech.
        snr: The signal-to-noise ratio in dB, or None for clean speech.

    Example:
        >>> data.Condition("A", "babble", 10).name, data.Condition().name
        ('A-babble-10', 'clean--')
    """

    set: str = "clean"
    noise: str | None = None
    snr: float | None = None

    @property
    def name(self) -> str:
        """The condition as it appears in file names: `{set}-{noise}-{snr}`."""
        return f"{self.set}--" if self.snr is None else f"{self.set}-{self.noise}-{self.snr:g}"


CLEAN = Condition()


@dataclasses.dataclass(frozen=True, eq=False)
class Utterance:
    """A transcribed utterance in one condition. Its speech and its noise are kept apart, and add up to `audio`.

    Attributes:
        id: The utterance's name. Noisy copies keep the id of the clean utterance.
        speaker: The speaker's name.
        corpus: The corpus that the speech comes from, such as "AN4".
        words: The reference transcript.
        rate: The sample rate in Hz.
        clean: The speech, as floats in ±1 of shape (samples,).
        noise: The additive noise, of the same shape, or None for clean speech.
        condition: The noise and SNR that it was mixed at.
        ears: In a room, the binaural speech and the binaural noise, each of shape (samples, 2). Otherwise None.
    """

    id: str
    speaker: str
    corpus: str
    words: tuple[str, ...]
    rate: int
    clean: np.ndarray = dataclasses.field(repr=False)
    noise: np.ndarray | None = dataclasses.field(default=None, repr=False)
    condition: Condition = CLEAN
    ears: tuple[np.ndarray, np.ndarray] | None = dataclasses.field(default=None, repr=False)

    @property
    def audio(self) -> Frames:
        """The waveform that a system is given: speech plus noise, of shape (samples,)."""
        return Frames(self.clean if self.noise is None else self.clean + self.noise, None, "waveform", self.rate)

    @property
    def sources(self) -> Frames:
        """The input of an oracle system: the speech and the noise as two columns, of shape (samples, 2)."""
        noise = np.zeros_like(self.clean) if self.noise is None else self.noise
        return Frames(np.column_stack([self.clean, noise]), None, "sources", self.rate)

    @property
    def binaural(self) -> Frames:
        """The input of a two-channel system, of shape (samples, 2). Outside a room, both channels are `audio`."""
        both = np.column_stack([self.audio.values] * 2) if self.ears is None else self.ears[0] + self.ears[1]
        return Frames(both, None, "binaural", self.rate)

    @property
    def samples(self) -> int:
        """The number of samples, which is known without reading or mixing them."""
        if self._lazy_audio is not None:
            return self._lazy_audio.length
        return len(self.clean if self._mixture is None else self._mixture.speech)

    @property
    def seconds(self) -> float:
        """The duration in seconds."""
        return self.samples / self.rate

    @property
    def host(self) -> int | None:
        """The JAX process whose shard the audio is in, if it is read from its file on each use. Otherwise None."""
        return None if self._lazy_audio is None else self._lazy_audio.host

    @property
    def _lazy_audio(self) -> LazyAudio | None:
        return stored if isinstance(stored := vars(self)["clean"], LazyAudio) else None

    @property
    def _mixture(self) -> Any:
        return stored.mixture if isinstance(stored := vars(self)["clean"], MixturePart) else None

    @functools.cached_property
    def _level(self) -> float:
        return active_level(self.clean, self.rate)


Utterance.clean, Utterance.noise = ReadOnUse("clean"), ReadOnUse("noise")  # type: ignore[assignment,misc]


def at_speed(utterance: Utterance, speed: float) -> Utterance:
    def resampled() -> np.ndarray:
        return on_pcm_grid(soxr.resample(utterance.clean, utterance.rate * speed, utterance.rate))

    lazy_audio = utterance._lazy_audio
    samples = (
        resampled()
        if lazy_audio is None
        else lazy_audio._replace(read=resampled, length=round(lazy_audio.length / speed))
    )
    return dataclasses.replace(utterance, id=f"{utterance.id}-speed{speed:g}", clean=samples)  # type: ignore[arg-type]
