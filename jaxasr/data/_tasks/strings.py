"""Joining isolated words into connected strings."""

from collections.abc import Sequence

import numpy as np

from jaxasr.core._sampling import seeded
from jaxasr.data._augment.levels import SPEECH_LEVEL, at_speech_level, on_pcm_grid
from jaxasr.data._utterance import Utterance

_LONGEST = 7
_BEFORE, _AFTER, _LONGEST_GAP = 0.3, 0.2, 0.1
_FLOOR = 45  # White noise this many dB under the speech hides the joins.


def join_into_strings(
    clips: Sequence[tuple[str, np.ndarray]], speaker: str, corpus: str, split: str, rate: int, seed: int
) -> list[Utterance]:
    """Join one speaker's (word, samples) clips into strings of 1 to 7 words, using each clip once."""
    random = seeded(seed, "strings", speaker, split)
    remaining = [clips[index] for index in random.permutation(len(clips))]
    strings: list[Utterance] = []
    while remaining:
        count = random.integers(1, _LONGEST + 1)
        chosen, remaining = remaining[:count], remaining[count:]
        pauses = [*random.uniform(0, _LONGEST_GAP, len(chosen) - 1), _AFTER]
        pieces = [np.zeros(round(_BEFORE * rate))]
        for (_, clip), pause in zip(chosen, pauses, strict=True):
            pieces += [clip - clip.mean(), np.zeros(round(pause * rate))]
        samples = at_speech_level(np.concatenate(pieces), rate)
        samples += random.normal(0, 10 ** ((SPEECH_LEVEL - _FLOOR) / 20), len(samples))
        words = tuple(word for word, _ in chosen)
        name = f"{speaker}-{split}{len(strings):03}"
        strings.append(Utterance(name, speaker, corpus, words, rate, on_pcm_grid(samples)))
    return strings
