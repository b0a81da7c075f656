"""Augmentation of features, for a network whose front end is too slow to run on new copies of the audio."""

from collections.abc import Iterator

import numpy as np

from jaxasr.core._checks import require_range
from jaxasr.core._sampling import seeded
from jaxasr.recipes._disk_buffer import concatenated, read
from jaxasr.recipes._speech import Speech, require_labelled

_LONGEST_GAP = 12  # Frames.


def excerpts(
    speech: Speech,
    frames: int,
    seed: int = 0,
    *,
    length: int = 250,
    tempo: float = 0.2,
    mixing: float = 0.3,
    gaps: float = 0.1,
) -> Speech:
    """Random excerpts of labelled speech, each changed as another speaker or channel might change it.

    Give `tdnn` a function that calls this with the round's number as the seed. The excerpts have no transcripts.

    Args:
        speech: The speech, `labelled`.
        frames: About how many frames the excerpts have in all.
        seed: The seed of every draw.
        length: The frames that an excerpt spans, unless its utterance ends sooner.
        tempo: Its duration changes by a factor of up to exp(±`tempo`), and its states with it.
        mixing: The size of a random affine map of its features, in standard deviations of each.
        gaps: The share of its frames that are replaced by the mean, in short runs (Park et al., 2019).
    """
    require_labelled(speech)
    require_range("the frames in all and in an excerpt", (frames, length), 1)
    require_range("tempo, mixing and gaps", (tempo, mixing, gaps), 0, 1)
    random, ends = seeded(seed, "excerpts"), np.cumsum(speech.lengths)
    centres = np.sort(random.integers(ends[-1], size=max(frames // min(length, int(speech.lengths.mean())), 1)))
    owners = np.searchsorted(ends, centres, side="right")
    firsts = np.maximum(centres - length // 2, (ends - speech.lengths)[owners])
    lasts = np.minimum(centres + length // 2, ends[owners] - 1)
    sample = read(speech.rows, np.linspace(0, ends[-1] - 1, 10_000).astype(int))
    mean, deviation, dim = sample.mean(0), sample.std(0) + 1e-6, sample.shape[1]
    states = []

    def changed() -> Iterator[np.ndarray]:
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            places = np.arange(0, last - first + 0.5, np.exp(random.uniform(-tempo, tempo))).round().astype(int)
            own = (read(speech.rows, slice(first, last + 1))[places] - mean) / deviation
            own += mixing * (
                own @ random.standard_normal((dim, dim), "f") / dim**0.5 + random.standard_normal(dim, "f") / 2
            )
            for start in random.integers(len(own), size=random.poisson(2 * gaps * len(own) / (_LONGEST_GAP + 1))):
                own[start : start + random.integers(1, _LONGEST_GAP + 1)] = 0
            states.append(speech.states[first + places])
            yield own * deviation + mean

    rows = concatenated(changed())  # This also fills `states`.
    lengths = np.array(list(map(len, states)))
    unspoken: list[tuple[str, ...]] = [()] * len(states)
    return Speech(rows, lengths, unspoken, speech.speakers[owners], speech.origins[owners], np.concatenate(states))
