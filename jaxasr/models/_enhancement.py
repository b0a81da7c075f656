"""Enhancing a recording for people to listen to."""

from collections.abc import Iterator

import numpy as np

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._frames import Frames, waveform
from jaxasr.enhance import NeuralMask
from jaxasr.models import _packaged
from jaxasr.models._blocks import blocks_of

_BLOCKS_AT_ONCE = 12  # They fill an accelerator's batches, and run side by side on a CPU.


def enhanced(audio: Frames, enhancer: NeuralMask | None = None) -> Frames:
    """A recording with less noise, at its own length, rate and level. It runs on the host.

    Args:
        audio: One waveform of any length, such as `io.read_audio` returns.
        enhancer: By default it is the packaged one, `enhancer()`.

    Example:
        >>> clean = data.synthetic_digits().utterances("test")[0].audio
        >>> noisy = clean.values + np.random.default_rng(0).normal(0, 0.02, int(clean.length))
        >>> better = models.enhanced(jaxasr.waveform(noisy, 8000)).values
        >>> bool(np.std(better - clean.values) < 0.6 * np.std(noisy - clean.values))
        True
    """
    return waveform(np.concatenate(list(enhanced_blocks(audio, enhancer))), round(audio.rate))


def enhanced_blocks(audio: Frames, enhancer: NeuralMask | None = None) -> Iterator[np.ndarray]:
    """The samples of `enhanced`, half a minute at a time, for `io.write_audio_blocks`. It runs on the host.

    Args:
        audio: One waveform.
        enhancer: By default it is the packaged one.
    """
    enhancer = enhancer or _packaged.enhancer()
    blocks, hop = list(blocks_of(audio, enhancer)), enhancer.hop_samples(audio.rate)
    groups = (blocks[first : first + _BLOCKS_AT_ONCE] for first in range(0, len(blocks), _BLOCKS_AT_ONCE))
    return (
        output.unpadded()[own.start * hop : own.stop * hop]
        for group in groups
        for output, (_, own) in zip(map_frames(enhancer, [block.audio for block in group]), group, strict=True)
    )
