"""Digits in the voices of LibriSpeech's readers, who hardly say any, spliced from the phones that they did say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxasr.core._sampling import seeded
from jaxasr.data._tasks.digits import VOCABULARY
from training import corpora, voices
from training.corpora import NARROW, Clip
from training.keeping import kept
from training.labels import HOP, PHONES, Labelled, label, labelled

_TAKES, _OTHER_WORDS, _FADE = 10, 30, 64  # For each speaker. The other words keep a join from meaning a digit.


class _Reading(NamedTuple):
    """All of one speaker's speech, and its phones with their bounds in samples."""

    samples: np.ndarray
    phones: np.ndarray
    bounds: np.ndarray


@kept
def spliced() -> list[Labelled]:
    speech, clips = labelled("LibriSpeech", "train"), []
    others = [word for word in voices.common_words() if 3 <= len(corpora.lexicon()[word][0]) <= 5]
    for speaker in sorted({one.speaker for one in speech}):
        reading, random = _reading([one for one in speech if one.speaker == speaker]), seeded(0, "splicing", speaker)
        for word in *VOCABULARY * _TAKES, *map(str, random.choice(others, _OTHER_WORDS)):
            variants = corpora.lexicon()[word]
            phones = np.array([PHONES.index(phone) for phone in variants[random.integers(len(variants))]])
            if np.isin(phones, reading.phones).all():
                clips.append(Clip(_spoken(phones, reading, random), (word,), speaker, "spliced"))
    return label(clips)


def _reading(speech: Sequence[Labelled]) -> _Reading:
    thirds = np.concatenate([one.phones for one in speech])
    firsts = np.flatnonzero(np.r_[True, (np.diff(thirds // 3) != 0) | (np.diff(thirds) < 0)])
    return _Reading(
        np.concatenate([one.samples for one in speech]), thirds[firsts] // 3, HOP * np.r_[firsts, len(thirds)]
    )


def _spoken(phones: np.ndarray, reading: _Reading, random: np.random.Generator) -> np.ndarray:
    """Stretches are joined in the middle of a phone, where it changes least."""
    result, done, halved = np.zeros(_FADE, np.float32), 0, False
    while done < len(phones):
        first, count = _stretch(phones, done, reading, random)
        bounds, shared = reading.bounds[first : first + count + 1], count > 1 and done + count < len(phones)
        start, end = bounds[:2].sum() // 2 if halved else bounds[0], bounds[-2:].sum() // 2 if shared else bounds[-1]
        end += 4 * HOP * (done + count == len(phones) and reading.phones[first + count] == 0)
        piece = reading.samples[start : end + _FADE]
        if halved:
            piece = piece * np.clip(result[-2 * HOP :].std() / (piece[: 2 * HOP].std() + 1e-9), 0.5, 2)
        rise = np.linspace(0, 1, _FADE)
        result = np.r_[result[:-_FADE], result[-_FADE:] * rise[::-1] + piece[:_FADE] * rise, piece[_FADE:]]
        done, halved = done + count - shared, shared
    result[-3 * _FADE :] *= np.linspace(1, 0, 3 * _FADE)
    return np.pad(result, NARROW // 8).astype(np.float32)


def _stretch(phones: np.ndarray, done: int, reading: _Reading, random: np.random.Generator) -> tuple[int, int]:
    """A stretch that matches many of the phones from `done` on, is slow, and has pauses where the word has."""
    firsts = np.flatnonzero(reading.phones[1:-8] == phones[done]) + 1
    counts = np.cumprod(reading.phones[firsts[:, None] + np.arange(len(phones) - done)] == phones[done:], 1).sum(1)
    pace = (reading.bounds[firsts + counts] - reading.bounds[firsts]) / counts / NARROW
    opens = (done == 0) & (reading.phones[firsts - 1] == 0)
    closes = (done + counts == len(phones)) & (reading.phones[firsts + counts] == 0)
    scores = 2 * counts + 8 * (counts > 1) + 3 * np.log(np.minimum(pace, 0.2)) + opens + 2.5 * closes
    best = int(np.argmax(scores + random.gumbel(size=len(scores))))
    return int(firsts[best]), int(counts[best])
