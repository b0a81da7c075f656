"""Excerpts for the model `english`, labelled with the tied states of `sat` as it is trained on `libri`."""

import functools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr

from jaxasr import data, hmm, recipes, systems, waveform
from jaxasr.data._augment.channels import log_uniform
from jaxasr.systems._builders import gmm
from training import corpora, scenes
from training.corpora import NARROW, WIDE, Clip
from training.keeping import kept
from training.labels import PAUSE, PHONES
from training.scenes import Random, Scene

_SHARES = {"LibriSpeech": 0.72, "AN4": 0.28}  # Of the excerpts. AN4's are shorter.
_HOP, _MOST_FRAMES = WIDE // 100, 580


class _Labelled(NamedTuple):
    scene: Scene
    word_starts: np.ndarray


@kept
def aligner() -> recipes.Trained:
    return gmm.sat(_libri())


def topology() -> hmm.Triphones:
    own = aligner().topology
    assert isinstance(own, hmm.Triphones)
    return own


def scene(random: Random) -> Scene:
    """From a few phones to a sentence, in a room, in noise and through a microphone. Some have noise alone."""
    if random.random() < 0.04:
        return scenes.heard(scenes.nothing(random.integers(40, 200), WIDE), random, events=0.3, loudest=30)
    clips = _labelled(list(_SHARES)[random.choice(len(_SHARES), p=list(_SHARES.values()))])
    speed = random.uniform(0.87, 1.15) if random.random() < 0.85 else random.uniform(1.1, 1.35)
    own = scenes.at_speed(_excerpt(*clips[random.integers(len(clips))], random), speed)
    own = scenes.gated(own, random) if random.random() < 0.4 else own
    own = own.padded(*(np.minimum(random.exponential(12, 2), 70) * (random.random() < 0.6)).astype(int))
    own = own.between(0, _MOST_FRAMES).padded(0, max(12 - len(own.states), 0))
    own = scenes.heard(own, random, events=0.1, loudest=10, snrs=(4, 32))
    if random.random() < 0.2:  # A recording at 8 kHz has nothing at all above 4 kHz.
        narrow = soxr.resample(soxr.resample(own.samples, WIDE, NARROW), NARROW, WIDE)
        own = own._replace(samples=np.resize(narrow, len(own.samples)))
    return own


@functools.cache
def _libri() -> systems.Context:
    return systems.prepare(data.libri().for_set("clean"), progress=True)


@functools.cache
def _labelled(corpus: str) -> list[_Labelled]:
    clips, found = corpora.librispeech("train", WIDE) if corpus == "LibriSpeech" else _an4(), english_alignments(corpus)
    assert found.starts is not None
    names, ends = ("", *topology().monophones.phones), np.cumsum(found.lengths)[:-1]
    phones = np.array([3 * PHONES.index(name) if name in PHONES else 0 for name in names])[topology().units]
    return [
        _Labelled(Scene(clip.samples[3 * _HOP // 4 :][: len(states) * _HOP], states, phones[states], WIDE), starts)
        for clip, states, starts in zip(clips, np.split(found.states, ends), np.split(found.starts, ends), strict=True)
        if (states >= hmm.SILENCE_STATES).any()
    ]


@kept
def english_alignments(corpus: str) -> recipes.Alignments:
    return gmm.alignments(_libri(), "train", gmm.sat) if corpus == "LibriSpeech" else _aligned(_an4())


def _an4() -> list[Clip]:
    return corpora.an4("train", WIDE) + corpora.an4("dev", WIDE)


def _aligned(clips: Sequence[Clip]) -> recipes.Alignments:
    words = {word: corpora.lexicon()[word] for clip in clips for word in clip.words if word in corpora.lexicon()}
    spelled = topology().with_words(words | {hmm.GARBAGE: [(hmm.GARBAGE,)]})
    audio = [waveform(data.conditioned(clip.samples, WIDE), WIDE) for clip in clips]
    frames = data.map_frames(systems.baseline_front_end(WIDE), audio)
    speech = recipes.speech(frames, [clip.words for clip in clips], [clip.speaker for clip in clips])
    with warnings.catch_warnings(action="ignore"):
        return recipes.align(speech, aligner()._replace(topology=spelled))


def _excerpt(clip: Scene, word_starts: np.ndarray, random: Random) -> Scene:
    """Whole words, with a pause at one end at least. A phone at the other gets its states from beside silence."""
    silent, starts = clip.states < hmm.SILENCE_STATES, np.flatnonzero(word_starts)
    breaks = np.flatnonzero(np.r_[word_starts | silent, True])
    ends = breaks[np.searchsorted(breaks, starts, "right")]
    after_pauses, before_pauses = np.flatnonzero(~np.isin(starts, ends)), np.flatnonzero(~np.isin(ends, starts))
    count = int(log_uniform(random, 1, 20))
    whole_phrases = count > 2 and random.random() < 0.5
    if random.random() < 0.5:
        first = max((last := random.choice(before_pauses)) + 1 - count, 0)
        first = after_pauses[after_pauses <= first][-1] if whole_phrases else first
    else:
        last = min((first := random.choice(after_pauses)) + count, len(ends)) - 1
        last = before_pauses[before_pauses >= last][0] if whole_phrases else last
    start = starts[first] - np.cumprod(silent[: starts[first]][::-1][: random.integers(25)]).sum()
    end = ends[last] + np.cumprod(silent[ends[last] :][: random.integers(3, 25)]).sum()
    own, places = clip.between(start, end), np.arange((end - start) * _HOP, dtype="f")
    states = topology().states(topology().contexts(own.states, word_starts[start:end]))
    fade = np.minimum(np.minimum(places, places[::-1]) / (_HOP / 2), 1)
    return own._replace(samples=own.samples * fade, states=np.where(states < hmm.SILENCE_STATES, PAUSE, states))
