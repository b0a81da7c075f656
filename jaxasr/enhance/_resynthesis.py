"""From enhanced features back to audio: the input, filtered by the gain that each mel band was given."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform, chain
from jaxasr.features import Cepstra, Framing, Mel, Spectrum, is_enhancer

_LEAST_GAIN = 0.05  # Deeper holes sound worse than the noise that they remove.
_BLOCK_FRAMES = 1000


def band_gains(front_end: Transform, through: Callable[[Transform], list[Frames]]) -> list[np.ndarray]:
    """The gains by which a front end's enhancers scale each mel band's amplitude in each frame, on the host.

    Args:
        front_end: A chain from the waveform to cepstra or beyond, with at least one enhancer.
        through: A function that passes your utterances through a transform, as `data.map_frames` does.

    Returns:
        For each utterance, gains from 0.05 to 1 of shape (frames, bands), for `filtered_blocks`.
    """
    stages = chain(front_end).stages
    if not any(map(is_enhancer, stages)):
        raise InputError("this system does not change the audio; add one that does, as with --system nmf-ends")
    spectrum, cepstra = _first(Spectrum, front_end), _first(Cepstra, front_end)
    last = max(index for index, stage in enumerate(stages) if is_enhancer(stage))
    own = stages[: max(last + 1, list(map(type, stages)).index(Cepstra))]
    before, after = through(chain(*(stage for stage in own if not is_enhancer(stage)))), through(chain(*own))
    return [_gains(*pair, spectrum, cepstra) for pair in zip(before, after, strict=True)]


def _first(kind: type, front_end: Transform) -> Any:
    if not (found := [stage for stage in chain(front_end).stages if type(stage) is kind]):
        raise InputError(f"the front end has no {kind.__name__} stage, so its enhancers cannot filter audio")
    return found[0]


def _gains(before: Frames, after: Frames, spectrum: Any, cepstra: Any) -> np.ndarray:
    """Of amplitude, for each frame and band."""
    change = after.unpadded() - before.unpadded()
    if after.domain != "log-mel":
        # Mappings of cepstra lose each band's level, so the frames that they lower least count as unchanged.
        change = change[:, : cepstra.basis.shape[1]] @ np.linalg.pinv(np.asarray(cepstra.basis))
        change -= np.percentile(change, 90, axis=0)
    return np.maximum(np.exp(np.minimum(change, 0) / (2 if spectrum.power else 1)), _LEAST_GAIN)


def filtered_blocks(audio: Frames, gains: np.ndarray, front_end: Transform) -> Iterator[np.ndarray]:
    """Apply gains to audio by weighted overlap-add, on the host, and give the samples a few seconds at a time.

    Args:
        audio: One waveform at any rate. Above the top band, that band's gain holds.
        gains: Its gains from `band_gains`, of shape (frames, bands).
        front_end: The front end that they came from.
    """
    framing, mel = _first(Framing, front_end), _first(Mel, front_end)
    samples, filters = audio.unpadded(), np.asarray(mel.filters)
    hop = max(round(audio.rate * framing.hop_samples / framing.rate), 1)
    taper = np.hanning(3 * hop + 1)[:-1] ** 0.5 / 1.5**0.5
    centres = np.linspace(0, framing.rate / 2, len(filters)) @ filters / filters.sum(0)
    spread = np.array(
        [np.interp(np.fft.rfftfreq(3 * hop, 1 / audio.rate), centres, band) for band in np.eye(len(centres))]
    )
    for start in range(0, len(samples), _BLOCK_FRAMES * hop):
        count = min(-(-(len(samples) - start) // hop), _BLOCK_FRAMES)
        starts = start + hop * np.arange(-2, count)
        places = starts[:, None] + np.arange(3 * hop)
        windows = np.where((places >= 0) & (places < len(samples)), samples.take(places, mode="clip"), 0) * taper
        frames = ((starts + 1.5 * hop) * framing.rate / audio.rate - len(framing.taper) / 2) / framing.hop_samples
        own = gains[np.rint(frames).astype(int).clip(0, len(gains) - 1)] @ spread
        thirds = (np.fft.irfft(np.fft.rfft(windows) * own, 3 * hop) * taper).reshape(-1, 3, hop)
        yield (thirds[2:, 0] + thirds[1:-1, 1] + thirds[:-2, 2]).ravel()[: len(samples) - start].astype(np.float32)
