"""The particle filter on audio that arrives in chunks."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import Chain
from jaxasr.enhance._vts import Noise
from jaxasr.enhance.particles._filter import Diagnostics, ParticleFilter, State
from jaxasr.features import Framing, Log, Mel, Spectrum

_BLOCK_FRAMES = 16  # Chunks of any size are cut into blocks of this length, so a stream compiles once.


@dataclasses.dataclass(frozen=True)
class Stream:
    """Run a particle filter online, on audio that arrives in chunks.

    A stream is immutable, and holds the particles and the samples that do not yet fill a frame, so its size is bounded.
    Together, the outputs of `feed` and `finish` equal `filter.track(front_end(audio), key)`. Nothing comes out until
    the filter's `noise_frames` have arrived. It buffers on the host, so it cannot be used under `jit`.

    Attributes:
        front_end: A chain from `features.log_mel`, without dither.
        filter: The particle filter.
        key: The source of the filter's random draws.
    """

    front_end: Chain
    filter: ParticleFilter
    key: PRNGKeyArray
    _waiting: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, np.float32), repr=False)
    _state: State | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        kinds = [type(stage) for stage in getattr(self.front_end, "stages", ())]
        if kinds != [Framing, Spectrum, Mel, Log] or self._framing.dither is not None:
            raise InputError("a stream needs a front end without memory or dither; use features.log_mel(rate)")

    def feed(self, samples: Any) -> tuple[Self, Frames, Diagnostics]:
        """Enhance the frames that a new chunk of audio completes.

        Args:
            samples: Any number of samples of one channel, as floats in ±1, at the front end's sample rate.

        Returns:
            The stream to use for the next chunk, the enhanced log-mel frames, and their diagnostics. There may be no
                frames.
        """
        waiting = np.concatenate([self._waiting, waveform(samples, self._framing.rate).values])
        return dataclasses.replace(self, _waiting=waiting)._drain(self.filter.noise_frames)

    def finish(self) -> tuple[Frames, Diagnostics]:
        """End the stream.

        Returns:
            The enhanced frames that were still held back, and their diagnostics. There are some only if the audio ended
                before the filter had its `noise_frames`.
        """
        if self._state is None:
            self._framing(waveform(self._waiting, self._framing.rate))  # Raises if there is less than one window.
        return self._drain(1)[1:]

    @property
    def _framing(self) -> Framing:
        return self.front_end.stages[0]  # type: ignore[return-value]

    def _drain(self, frames_to_start: int) -> tuple[Self, Frames, Diagnostics]:
        hop, state = self._framing.hop_samples, self._state
        count = max((len(self._waiting) - len(self._framing.taper)) // hop + 1, 0)
        if state is None and count < frames_to_start:
            count = 0
        elif state is None:
            state = _start(self.filter, self._block(0, max(self.filter.noise_frames, _BLOCK_FRAMES)), self.key)
        rows, numbers = np.zeros((0, self.filter.speech.means.shape[-1]), np.float32), np.zeros(0, np.float32)
        outputs = [(rows, Diagnostics(Noise(rows, rows), numbers, numbers), numbers)]  # type: ignore[arg-type]
        for first in range(0, count, _BLOCK_FRAMES):
            assert state is not None
            block = self._block(first, _BLOCK_FRAMES)
            state, output = _advance(self.filter, state, block)
            outputs.append(jax.device_get((*output, block.energy)))
        clean, diagnostics, energy = jax.tree.map(lambda *blocks: np.concatenate(blocks)[:count], *outputs)
        frames = Frames(clean, None, "log-mel", self._framing.rate / hop, energy)
        return (
            dataclasses.replace(self, _waiting=self._waiting[count * hop :].copy(), _state=state),
            frames,
            diagnostics,
        )

    def _block(self, first: int, frames: int) -> Frames:
        size = (frames - 1) * self._framing.hop_samples + len(self._framing.taper)
        samples = self._waiting[first * self._framing.hop_samples :][:size]
        return _log_mel(
            self.front_end, waveform(np.pad(samples, (0, size - len(samples))), self._framing.rate, len(samples))
        )


_log_mel = eqx.filter_jit(lambda front_end, audio: front_end(audio))
_start = eqx.filter_jit(ParticleFilter.start)


@eqx.filter_jit
def _advance(particle_filter: ParticleFilter, state: State, block: Frames) -> tuple[State, tuple[Array, Diagnostics]]:
    def step(old: State, frame: tuple[Array, Array]) -> tuple[State, tuple[Array, Diagnostics]]:
        values, real = frame
        new, output = particle_filter.step(old, values)
        return jax.tree.map(lambda *both: jnp.where(real, *both), new, old), output

    return jax.lax.scan(step, state, (block.values, block.mask))
