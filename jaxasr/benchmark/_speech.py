"""Training and development speech as the GMM chain and the networks take it: features, with a state for each frame."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxasr.benchmark._baseline import baseline_front_end
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._dispatch import run_batches
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import spread
from jaxasr.core._sharding import map_shards
from jaxasr.core._transform import Transform
from jaxasr.data import Utterance, map_frames, sequence_batches
from jaxasr.hmm import HMM, Graph, Topology, Triphones, mmi

_MOST_DEVELOPMENT = 1000  # Utterances.
_AT_ONCE = 1024
_ALIGNED_SECONDS = 72


class Speech(NamedTuple):
    """Utterances end to end."""

    rows: np.ndarray
    lengths: np.ndarray
    origins: np.ndarray
    """For each utterance, the place in its split of the clean one that it is a copy of."""
    speakers: np.ndarray
    """A number for each speaker in each condition."""
    states: np.ndarray | None = None

    def each(self, values: Any) -> list[np.ndarray]:
        """Cut what has a row for each frame into utterances."""
        return np.split(values, np.cumsum(self.lengths)[:-1])

    def frames(self) -> list[Frames]:
        return [Frames(own) for own in self.each(self.rows)]

    def through(self, transform: Transform) -> "Speech":
        return self.holding(map_frames(transform, self.frames()))

    def holding(self, frames: Sequence[Frames]) -> "Speech":
        return self._replace(rows=np.concatenate([own.unpadded() for own in frames]))

    def only(self, kept: np.ndarray) -> "Speech":
        """The utterances where `kept` is true."""
        frames = slice(None) if kept.all() else np.repeat(kept, self.lengths)
        states = None if self.states is None else self.states[frames]
        return Speech(self.rows[frames], self.lengths[kept], self.origins[kept], self.speakers[kept], states)

    def thinned(self, frames: int) -> "Speech":
        """About this many frames, in utterances that are drawn evenly from all."""
        return self.only(np.random.default_rng(0).permutation(len(self.lengths)) < frames / self.lengths.mean())


class Alignments(NamedTuple):
    """The state of each frame of a split's clean utterances. One that no path fits has states of −1."""

    topology: Topology
    states: np.ndarray
    lengths: np.ndarray

    def label(self, speech: Speech, topology: Topology) -> Speech:
        """The utterances whose clean copies are aligned, with their states in `topology`."""
        clean = np.split(self.states, np.cumsum(self.lengths)[:-1])
        usable = np.array([len(states) and states[0] >= 0 for states in clean], bool)
        if topology != self.topology:
            assert isinstance(topology, Triphones) and isinstance(self.topology, Triphones)
            pairs = zip(clean, usable, strict=True)
            clean = [topology.states(self.topology.contexts(own)) if fits else own for own, fits in pairs]
        if (speech.lengths != self.lengths[speech.origins]).any():
            raise InputError("the front end changes the number of frames, so alignments do not hold; keep that number")
        speech = speech._replace(states=None).only(usable[speech.origins])
        return speech._replace(states=np.concatenate([clean[origin] for origin in speech.origins]))


def heard(bench: Workbench, split: str) -> Speech:
    """What the system trains on or, for `dev`, stops on, through the workbench's front end."""

    def compute() -> Speech:
        places = {each.id: place for place, each in enumerate(bench.task.utterances(split))}
        rows, origins, speakers, numbers = [], [], [], dict[Any, int]()
        stream = iter(utterances_of(bench, split))
        chunks = iter(lambda: list(itertools.islice(stream, _AT_ONCE)), [])
        with bench._progress.over(chunks, f"computing the {split} features") as each:
            for chunk in each:
                rows += [np.array(frames.unpadded()) for frames in bench.frames(chunk)]
                origins += [places[own.id] for own in chunk]
                speakers += [numbers.setdefault((own.speaker, own.condition), len(numbers)) for own in chunk]
        return Speech(np.concatenate(rows), *map(np.array, (list(map(len, rows)), origins, speakers)))

    return bench._remember(split, ("speech", bench._copies), compute)


def align(bench: Workbench, split: str, speech: Speech, hmm: HMM, topology: Topology) -> Alignments:
    """Force the clean `speech` of a split to its transcripts."""
    lengths = heard(bench, split).lengths
    starts, states = np.cumsum(lengths) - lengths, np.full(lengths.sum(), -1, np.int32)
    places = [start + np.arange(size) for start, size in zip(starts[speech.origins], speech.lengths, strict=True)]
    batches = sequence_batches(speech.frames(), transcripts(bench, split, speech, topology), places, _ALIGNED_SECONDS)
    for (frames, _, own), found in zip(
        batches, run_batches(_states, hmm, (batch[:2] for batch in batches), map_shards), strict=True
    ):
        real = np.asarray(frames.mask)
        states[np.asarray(own)[real]] = np.asarray(found)[real]
    skipped = sum(not size or states[start] < 0 for start, size in zip(starts, lengths, strict=True))
    if skipped == len(starts):
        raise InputError(f"none of the {skipped} {split} utterances has as many frames as its words have states")
    if skipped:
        warnings.warn(f"skipped {skipped} {split} utterance(s) that cannot be aligned to their words", stacklevel=2)
    return Alignments(topology, states, lengths)


def transcripts(bench: Workbench, split: str, speech: Speech, topology: Topology) -> list[Graph]:
    words = [each.words for each in bench.task.utterances(split)]
    graphs = {own: topology.transcript(own) for own in {words[origin] for origin in speech.origins}}
    return [graphs[words[origin]] for origin in speech.origins]


def sequences(bench: Workbench, split: str, speech: Speech, topology: Topology, seconds: int) -> list[mmi.Batch]:
    graphs = transcripts(bench, split, speech, topology)
    return sequence_batches(speech.frames(), graphs, speech.each(speech.states), seconds)


def clean_bench(bench: Workbench) -> Workbench:
    """The workbench whose models align the clean copies."""
    return dataclasses.replace(bench._after(baseline_front_end(bench.task.rate)), _copies=0)


def utterances_of(bench: Workbench, split: str) -> Iterable[Utterance]:
    if split == "train":
        return bench._training()
    if not bench._copies:
        return bench.task.utterances(split)
    conditions = bench.task.conditions(split)
    share = -(-_MOST_DEVELOPMENT // len(conditions))
    return (own for condition in conditions for own in spread(bench.task.utterances(split, condition), share))


@jax.jit
def _states(hmm: HMM, batch: tuple[Frames, Graph]) -> jax.Array:
    return jax.vmap(hmm.best_path)(*batch).states
