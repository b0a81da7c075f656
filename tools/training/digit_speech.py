"""Excerpts for the digit model, around a digit or around other speech."""

import functools
from collections.abc import Mapping

import numpy as np

from training.labels import DIGITS, HOP, OTHER, PAUSE, SILENCE_STATES, Labelled, labelled
from training.scenes import Random, Scene, at_speed, joined
from training.splicing import spliced

Shares = Mapping[tuple[str, str], float]
"""How often an excerpt is from each corpus, and around `digits` or `other` speech."""


def excerpt(random: Random, shares: Shares) -> Scene:
    """The highest speeds give the formants and the pitch of a child."""
    chances = np.array(list(shares.values()))
    corpus, kind = list(shares)[random.choice(len(shares), p=chances / chances.sum())]
    places = _places(corpus, kind)
    places = places[random.integers(len(places))]
    alone = corpus in ("FSDD", "spliced")
    count = random.choice([1, 1, 2, 3, 4]) if alone else 1
    chosen = [places[index] for index in random.integers(len(places), size=count)]
    parts = [Scene(*place[0][:3]) if alone else _around(*place, random, kind) for place in chosen]
    whole = joined([one.padded(0, round(random.exponential(10)) * (count > 1)) for one in parts])
    return at_speed(whole, random.uniform(0.88, 1.16) if random.random() < 0.65 else random.uniform(1.1, 1.4))


def _around(clip: Labelled, bounds: np.ndarray, unit: int, random: Random, kind: str) -> Scene:
    before, after = random.integers(0, 5, 2) * (kind == "other" or random.random() < 0.55)
    start, end = bounds[max(unit - before, 0)], bounds[min(unit + 1 + after, len(bounds) - 1)]
    start -= np.cumprod(clip.states[:start][::-1][: random.integers(30)] == PAUSE).sum()
    end += np.cumprod(clip.states[end:][: random.integers(5, 30)] == PAUSE).sum()
    return Scene(*clip[:3]).between(start, end)


@functools.cache
def _places(corpus: str, kind: str) -> list[list[tuple[Labelled, np.ndarray, int]]]:
    """By speaker, each unit of that kind, with its clip and the bounds of all the clip's units."""
    splits = ["train"] if corpus in ("synthetic", "LibriSpeech") else ["train", "dev"]
    clips = spliced() if corpus == "spliced" else [clip for split in splits for clip in labelled(corpus, split)]
    found: dict[str, list[tuple[Labelled, np.ndarray, int]]] = {}
    for clip in filter(_is_well_aligned, clips):
        bounds = _bounds(clip)
        for unit, state in enumerate(clip.states[bounds[:-1]].tolist()):
            if (state == OTHER) if kind == "other" else (SILENCE_STATES <= state < OTHER):
                found.setdefault(clip.speaker, []).append((clip, bounds, unit))
    return [places for places in found.values() for _ in range(int(np.ceil(len(places) ** 0.5)))]


def _is_well_aligned(clip: Labelled) -> bool:
    power, spoken = clip.samples.reshape(-1, HOP).var(1), clip.states != PAUSE
    return (
        spoken.any()
        and (power[spoken] < 1e-5 * power.max()).mean() < 0.3
        and spoken[power > 0.05 * power.max()].mean() > 0.9
    )


def _bounds(clip: Labelled) -> np.ndarray:
    """A unit is a digit, a pause, or four phones of other speech."""
    words = np.where(
        clip.states < SILENCE_STATES, clip.states - 9, (clip.states - SILENCE_STATES) // DIGITS.states_per_word
    )
    starts = np.r_[True, (np.diff(words) != 0) | (np.diff(clip.states) < 0)]
    phones = np.flatnonzero((np.diff(clip.phones // 3, prepend=0) != 0) & (clip.states == OTHER))
    return np.unique(np.r_[np.flatnonzero(starts), phones[::4], len(starts)])
