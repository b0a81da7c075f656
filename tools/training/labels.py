"""Labels for each frame at 8 kHz, from forced alignment: its phone, and its state in a digit's HMM."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxasr import Frames, Recognizer, benchmark, data, models, recipes, systems, waveform
from jaxasr.core._sampling import spread
from jaxasr.data._tasks.digits import VOCABULARY
from jaxasr.hmm import GARBAGE, SILENCE_STATES, WholeWords, stack_graphs
from training import corpora, voices
from training.corpora import NARROW, Clip
from training.keeping import kept

HOP = 80
DIGITS = WholeWords(VOCABULARY, 12)
OTHER = DIGITS.num_states
"""The state of speech that is no digit."""
UNKNOWN = -1
PAUSE = SILENCE_STATES // 2
PHONES = ("", *sorted({phone for variants in corpora.lexicon().values() for one in variants for phone in one}))

_MARGIN, _LONGEST_WORD, _WORDS_AT_ONCE = 8, 160, 64  # The first two are frames.


class Labelled(NamedTuple):
    samples: np.ndarray
    states: np.ndarray
    phones: np.ndarray
    """Three for each of `PHONES`, for its thirds. Silence is 0."""
    speaker: str
    corpus: str


@kept
def labelled(corpus: str, split: str) -> list[Labelled]:
    clips = {
        "LibriSpeech": lambda: corpora.librispeech(split, NARROW),
        "AN4": lambda: corpora.an4(split, NARROW),
        "FSDD": lambda: corpora.fsdd(split),
        "synthetic": voices.synthetic,
    }[corpus]()
    return label(clips)


def label(clips: Sequence[Clip]) -> list[Labelled]:
    audio = [waveform(clip.samples, NARROW) for clip in clips]
    with warnings.catch_warnings(action="ignore"):  # Of the words that CMUdict lacks.
        alignments = (
            models.Model(_phone_aligner())
            .without_detection()
            .with_lexicon(_lexicon(clips))
            .align_all(audio, [one.words for one in clips])
        )
    found = [(clip, alignment) for clip, alignment in zip(clips, alignments, strict=True) if alignment]
    results = [_phones_and_words(*pair) for pair in found]
    _label_digits(results, [alignment for _, alignment in found])
    return results


def _lexicon(clips: Sequence[Clip]) -> dict[str, list[tuple[str, ...]]]:
    return {word: corpora.lexicon()[word] for clip in clips for word in clip.words if word in corpora.lexicon()}


def _conditioned(samples: np.ndarray) -> Frames:
    return waveform(data.conditioned(samples, NARROW), NARROW)


@kept
def _phone_aligner() -> Recognizer:
    read = sorted(corpora.librispeech("train", NARROW), key=lambda clip: len(clip.samples))[:260]
    clips, front_end = read + spread(corpora.an4("train", NARROW), 300), systems.baseline_front_end(NARROW)
    lexicon = _lexicon(clips) | {GARBAGE: [(GARBAGE,)]}
    speech = recipes.speech(
        data.map_frames(front_end, [_conditioned(clip.samples) for clip in clips]),
        [[word if word in lexicon else GARBAGE for word in clip.words] for clip in clips],
    )
    model = recipes.monophones(speech, lexicon, gaussians=1000, components=4)
    model = recipes.triphones(speech, recipes.align(speech, model), states=400, components=6)
    return Recognizer(front_end, model.hmm, model.topology)


@kept
def _digit_aligner() -> Recognizer:
    return benchmark.train(data.digits())


def _phones_and_words(clip: Clip, alignment: models.Alignment) -> Labelled:
    count = len(clip.samples) // HOP
    states, phones = np.full(count, PAUSE, np.int16), np.zeros(count, np.int16)
    for phone, first, last in _in_frames(alignment.phones):
        thirds = np.arange(last - first) * 3 // (last - first)
        phones[first:last] = 3 * PHONES.index(phone) + thirds if phone in PHONES else UNKNOWN
    for word, first, last in _in_frames(alignment.words):
        states[first:last] = UNKNOWN if voices.like_a_digit(word) else OTHER
    return Labelled(clip.samples[: count * HOP], states, phones, clip.speaker, clip.corpus)


def _in_frames(spans: Sequence[tuple[str, float, float]]) -> Iterator[tuple[str, int, int]]:
    return ((name, round(100 * start), round(100 * end)) for name, start, end in spans)


def _label_digits(clips: Sequence[Labelled], alignments: Sequence[models.Alignment]) -> None:
    """Each digit is aligned to its whole-word model, within its own span and some of the pauses beside it."""
    aligner, words = _digit_aligner(), []
    features = data.map_frames(aligner.front_end, [_conditioned(clip.samples) for clip in clips])
    for clip, alignment, frames in zip(clips, alignments, features, strict=True):
        spans, rows = list(_in_frames(alignment.words)), frames.unpadded()
        ends, starts = [0, *(last for *_, last in spans)], [*(first for _, first, _ in spans[1:]), len(rows)]
        for (word, first, last), before, after in zip(spans, ends, starts, strict=False):
            first, last = max(first - _MARGIN, (before + first) // 2), min(last + _MARGIN, (last + after + 1) // 2)
            first, last = (0, len(rows)) if clip.corpus == "FSDD" else (first, last)
            if word in VOCABULARY and DIGITS.states_per_word <= last - first <= _LONGEST_WORD:
                words.append((word, rows[first:last], clip.states[first:last]))
    graphs, best = {word: DIGITS.transcript([word]) for word in VOCABULARY}, jax.jit(jax.vmap(aligner.hmm.best_path))
    for start in range(0, len(words), _WORDS_AT_ONCE):
        group = [words[min(start + place, len(words) - 1)] for place in range(_WORDS_AT_ONCE)]
        padded = np.stack([np.pad(rows, [(0, _LONGEST_WORD - len(rows)), (0, 0)]) for _, rows, _ in group])
        batch = Frames(padded, np.array([len(rows) for _, rows, _ in group]))
        paths = np.asarray(best(batch, stack_graphs([graphs[word] for word, *_ in group])).states)
        for (_, rows, states), path in zip(group, paths, strict=True):
            states[:] = np.where(path[: len(rows)] < SILENCE_STATES, PAUSE, path[: len(rows)])
