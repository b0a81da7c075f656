"""Holding out some of a user's utterances, whose audio is then used for nothing else."""

import collections
import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxasr.core._sampling import seeded, spread
from jaxasr.data._corpora.corpus import Recording
from jaxasr.data._tasks.own_speech import Survey
from jaxasr.data._utterance import Utterance

_SHARE = 0.1
_LEAST_SPEAKERS = {"development": 5, "test": 4}
_MOST_UTTERANCES = {"development": 100, "test": 500}
_PADDING = 0.25  # Seconds by which the pauses at the ends of two segments may overlap.


class Split(NamedTuple):
    """`unused` has the other utterances of the speakers who are held out."""

    rest: list[Utterance]
    held: list[Utterance]
    unused: list[Utterance]


def sharing_audio(recordings: Sequence[Recording], surveys: Sequence[Survey]) -> set[str]:
    """The ids of the recordings that are a copy of another, or overlap another in one file."""
    copies, by_source = collections.Counter(found.digest for found in surveys), collections.defaultdict(list)
    shared = {one.id for one, found in zip(recordings, surveys, strict=True) if copies[found.digest] > 1}
    for one, found in zip(recordings, surveys, strict=True):
        by_source[one._source].append((one.start, one.start + found.seconds, one.id))
    for segments in map(sorted, by_source.values()):
        latest = itertools.accumulate(((end, key) for _, end, key in segments), max)
        for (reached, earlier), (start, _, key) in zip(latest, segments[1:], strict=False):
            shared |= {earlier, key} if reached - start > _PADDING else set()
    return shared


def held_out(
    utterances: list[Utterance], purpose: str, seed: int, shared: Collection[str], *, by_speaker: bool
) -> Split:
    """A tenth of the utterances, or none if none can be spared."""
    usable = {one.id for one in utterances if one.words and one.id not in shared}
    split = _by_speaker(utterances, purpose, seed, usable) if by_speaker else None
    return split if split and split.held else _by_utterance(utterances, purpose, seed, usable)


def _by_speaker(utterances: list[Utterance], purpose: str, seed: int, usable: set[str]) -> Split:
    """Speakers in a random order, until there are enough utterances. None may take over twice the share."""
    counts, speakers = collections.Counter(one.speaker for one in utterances), set[str]()
    names, wanted = sorted(counts), min(_SHARE * len(utterances), _MOST_UTTERANCES[purpose])
    for index in seeded(seed, purpose).permutation(len(names)) if len(names) >= _LEAST_SPEAKERS[purpose] else ():
        taken = sum(map(counts.__getitem__, speakers))
        if taken < wanted and taken + counts[names[index]] <= 2 * _SHARE * len(utterances):
            speakers.add(names[index])
    theirs = [one for one in utterances if one.speaker in speakers]
    held = spread([one for one in theirs if one.id in usable], 2 * _MOST_UTTERANCES[purpose])
    ids = {one.id for one in held}
    return Split(
        [one for one in utterances if one.speaker not in speakers], held, [one for one in theirs if one.id not in ids]
    )


def _by_utterance(utterances: list[Utterance], purpose: str, seed: int, usable: set[str]) -> Split:
    """A word's last two examples are never held out."""
    left, ids = collections.Counter(word for one in utterances for word in set(one.words)), set[str]()
    wanted = min(_SHARE * len(utterances), _MOST_UTTERANCES[purpose])
    for one in map(utterances.__getitem__, seeded(seed, purpose).permutation(len(utterances))):
        if len(ids) < wanted and one.id in usable and all(left[word] > 2 for word in one.words):
            ids.add(one.id)
            left.subtract(set(one.words))
    return Split([one for one in utterances if one.id not in ids], [one for one in utterances if one.id in ids], [])
