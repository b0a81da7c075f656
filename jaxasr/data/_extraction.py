"""Feature extraction for a recording of any length."""

import itertools
import operator

import jax
import numpy as np

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._batches.padding import bucket, pad_frames
from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import Transform, chain
from jaxasr.features import Cepstra, Framing, Log, Mel, Spectrum

_FRAME_BY_FRAME = (Framing, Spectrum, Mel, Log, Cepstra)
_BLOCK_FRAMES = 1190


def extract(front_end: Transform, audio: Frames) -> Frames:
    """Compute `front_end(audio)` with compiled code. Spectra are computed a block at a time, to save memory.

    Args:
        front_end: The feature transform, such as `features.mfcc(rate)`.
        audio: One waveform, of shape (samples,).

    Returns:
        The features, of shape (time, dimensions), as NumPy arrays without padding.

    Example:
        >>> audio = jaxasr.waveform(np.sin(np.arange(8000, dtype="f")), 8000)
        >>> data.extract(features.mfcc(8000), audio).values.shape
        (98, 13)
    """
    stages = chain(front_end).stages
    local = list(itertools.takewhile(lambda stage: isinstance(stage, _FRAME_BY_FRAME), stages))
    if local and isinstance(framing := local[0], Framing):
        framing.check_input(audio)
        samples, step, overhang = audio.unpadded(), _BLOCK_FRAMES * framing.hop_samples, len(framing.taper) - 1
        blocks = [
            waveform(samples[start : start + step + overhang], framing.rate)
            for start in range(0, len(samples) - overhang, step)
        ]
        parts = [pad_frames(part, int(part.length)) for part in map_frames(chain(*local), blocks)]
        audio = jax.tree.map(lambda *leaves: np.concatenate(leaves) if leaves[0].ndim else np.sum(leaves), *parts)
        stages = stages[len(local) :]
    result = safe_jit(operator.call)(chain(*stages), pad_frames(audio, bucket(int(audio.length), audio.rate)))
    return pad_frames(result, int(result.length))
