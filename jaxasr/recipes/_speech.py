"""Training data for acoustic models: features, transcripts, speakers and alignments."""

import itertools
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.core._batches.batching import as_mapped
from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.hmm import Graph, Topology, Triphones
from jaxasr.recipes._disk_buffer import concatenated, on_disk, read, undivided

_SHARD_FRAMES = 200_000


class Speech(NamedTuple):
    """Transcribed utterances, with their features end to end in one array. Make it with `speech`.

    Attributes:
        rows: The features of all frames, of shape (frames, dim). Over 256 MiB of them are mapped from a temporary
            file, which the recipes read a shard at a time.
        lengths: Each utterance's number of frames.
        transcripts: Each utterance's words.
        speakers: Each utterance's speaker, as a number.
        origins: For each utterance, the index of the clean utterance whose alignment holds for it.
        states: Each frame's HMM state, of shape (frames,), once the speech is `labelled`.
    """

    rows: np.ndarray
    lengths: np.ndarray
    transcripts: list[tuple[str, ...]]
    speakers: np.ndarray
    origins: np.ndarray
    states: Any = None

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Cut an array into utterances.

        Args:
            values: Anything with a row for each frame, such as `rows` or `states`.
        """
        return np.split(values, np.cumsum(self.lengths)[:-1])

    def frames(self) -> list[Frames]:
        """Each utterance's features."""
        return [Frames(rows) for rows in self.split(self.rows)]

    def shards(self) -> Iterator["Speech"]:
        """Consecutive runs of utterances, each with its features in memory. Speech that is in memory is one shard."""
        ends = np.cumsum([0, *self.lengths])
        size = _SHARD_FRAMES if on_disk(self.rows) else ends[-1] + 1
        for first, last in itertools.pairwise(
            np.unique([0, *ends.searchsorted(range(0, ends[-1], size)), len(ends) - 1])
        ):
            frames, members = slice(ends[first], ends[last]), slice(first, last)
            labels: Any = (column[members] for column in self[1:5])
            yield Speech(read(self.rows, frames), *labels)._replace(
                states=None if self.states is None else self.states[frames]
            )

    def graphs(self, topology: Topology) -> list[Graph]:
        """Each utterance's transcript as a graph.

        Args:
            topology: How words map to HMM states.
        """
        graphs = {words: topology.transcript(words) for words in dict.fromkeys(self.transcripts)}
        return [graphs[words] for words in self.transcripts]

    def through(self, transform: Transform) -> "Speech":
        """The same utterances with other features.

        Args:
            transform: What is applied to each utterance. It must keep the number of frames.
        """
        return self._replace(rows=concatenated(_through(transform, one) for one in self.shards()))

    def only(self, kept: np.ndarray, *, divided: bool = False) -> "Speech":
        """A subset of the utterances.

        Args:
            kept: A Boolean for each utterance.
            divided: As for `speech`. By default every host then holds all of these features.
        """
        if kept.all():
            return self if divided or (rows := undivided(self.rows)) is self.rows else self._replace(rows=rows)
        frames = np.repeat(kept, self.lengths)
        spans = (slice(start, start + _SHARD_FRAMES) for start in range(0, len(frames), _SHARD_FRAMES))
        rows = concatenated((read(self.rows, span)[frames[span]] for span in spans), divided)
        states, words = None if self.states is None else self.states[frames], itertools.compress(self.transcripts, kept)
        return Speech(rows, self.lengths[kept], list(words), self.speakers[kept], self.origins[kept], states)

    def thinned(self, frames: int) -> "Speech":
        """A fixed random subset of the utterances.

        Args:
            frames: About how many frames to keep.
        """
        return self.only(np.random.default_rng(0).permutation(len(self.lengths)) < frames / self.lengths.mean())


def speech(
    features: Iterable[Frames | np.ndarray],
    transcripts: Sequence[Sequence[str]],
    speakers: Sequence[Hashable] | None = None,
    origins: Sequence[int] | None = None,
    *,
    divided: bool = False,
) -> Speech:
    """Gather your arrays as training data for the recipes.

    Args:
        features: Each utterance's features, as `Frames` or as an array of shape (time, dim). A generator is read
            once, before the other arguments, so its features need not fit in memory.
        transcripts: Each utterance's words.
        speakers: Each utterance's speaker, for speaker-adaptive training. By default all are one speaker.
        origins: If these are noisy copies of other speech, the index of each one's clean original there. They can then
            be trained on with that speech's alignments.
        divided: On several hosts, each stores only its share of features that go to disk. `rows` then fetches what is
            indexed from the other hosts, so all of them must make the same calls.

    Example:
        >>> speech = recipes.speech([np.zeros((30, 13)), np.ones((20, 13))], [["YES"], ["NO", "NO"]], ["f1", "m1"])
        >>> speech.rows.shape, speech.speakers.tolist()
        ((50, 13), [0, 1])
    """
    shapes, cure = [], "give at least one utterance, and features of shape (time, dim) with the same dim for all"

    def checked() -> Iterator[np.ndarray]:
        for one in features:
            shapes.append((rows := np.asarray(one.unpadded() if isinstance(one, Frames) else one)).shape)
            if rows.ndim != 2 or rows.shape[1:] != shapes[0][1:]:
                raise InputError(cure)
            require_finite("the features", rows)
            yield rows
        if not shapes:
            raise InputError(cure)

    rows, count = concatenated(checked(), divided), len(shapes)
    speakers = [0] * count if speakers is None else speakers
    places = np.arange(count) if origins is None else np.asarray(origins)
    if {len(transcripts), len(speakers), len(places)} != {count} or any(isinstance(x, str) for x in transcripts):
        raise InputError(f"give each of the {count} utterances one list of words, one speaker and one origin")
    numbers = {speaker: number for number, speaker in enumerate(dict.fromkeys(speakers))}
    lengths, words = np.array([shape[0] for shape in shapes]), list(map(tuple, transcripts))
    return Speech(rows, lengths, words, np.array([numbers[speaker] for speaker in speakers]), places)


class Alignments(NamedTuple):
    """The HMM state of each frame of some speech. Make it with `align`.

    Attributes:
        topology: The topology whose states these are.
        states: The states of all utterances end to end, of shape (frames,). They are −1 where no path fits.
        lengths: Each utterance's number of frames.
        starts: Whether a word starts at each frame, of shape (frames,).
    """

    topology: Topology
    states: np.ndarray
    lengths: np.ndarray
    starts: np.ndarray | None = None

    def contexts(self, utterances: Iterable[int]) -> Iterator[np.ndarray]:
        """What `Triphones.contexts` gives for each of some utterances.

        Args:
            utterances: The indices of utterances that could be aligned.
        """
        if not isinstance(topology := self.topology, Triphones):
            raise InputError("contexts need alignments of phones; align the speech with a model of triphones")
        ends = np.cumsum(self.lengths)
        spans = (slice(ends[index] - self.lengths[index], ends[index]) for index in utterances)
        return (topology.contexts(self.states[own], None if self.starts is None else self.starts[own]) for own in spans)

    def label(self, speech: Speech, topology: Topology, *, divided: bool = False) -> Speech:
        """The utterances that could be aligned, with a state for each frame.

        Args:
            speech: The speech that was aligned, or noisy copies of it, in any features with the same frames.
            topology: The topology to give the states in: the same, or other triphones of the same lexicon.
            divided: As for `Speech.only`.
        """
        if speech.origins.max() >= len(self.lengths) or (speech.lengths != self.lengths[speech.origins]).any():
            raise InputError("the alignments are of other frames; align this speech, and keep its number of frames")
        clean = np.split(self.states, np.cumsum(self.lengths)[:-1])
        usable = np.array([len(states) and states[0] >= 0 for states in clean], bool)
        if topology != self.topology:
            if not (isinstance(topology, Triphones) and isinstance(self.topology, Triphones)):
                raise InputError("the alignments are for another topology; align the speech with this model")
            converted = map(topology.states, self.contexts(np.flatnonzero(usable)))
            clean = [next(converted) if fits else states for states, fits in zip(clean, usable, strict=True)]
        speech = speech._replace(states=None).only(usable[speech.origins], divided=divided)
        return speech._replace(states=np.concatenate([clean[origin] for origin in speech.origins]))


def joined(utterances: Sequence[Frames], hop: int = 1) -> np.ndarray:
    """Every `hop`th real frame of each utterance, end to end."""
    return np.concatenate([frames.unpadded()[::hop] for frames in utterances])


def _through(transform: Transform, speech: Speech) -> np.ndarray:
    """Each utterance is written into its place at once, so that the features are held only once."""
    rows, ends = None, np.cumsum(speech.lengths)
    for index, frames in as_mapped(transform, speech.frames()):
        if len(own := frames.unpadded()) != speech.lengths[index]:
            raise InputError("this transform changes the number of frames; apply it before recipes.speech")
        rows = np.empty((ends[-1], *own.shape[1:]), own.dtype) if rows is None else rows
        rows[ends[index] - len(own) : ends[index]] = own
    assert rows is not None
    return rows


def sampled_rows(speech: Speech, hop: int) -> np.ndarray:
    """Every `hop`th frame or, of features on disk, no more than a shard's worth."""
    if not on_disk(speech.rows):
        return speech.rows[::hop]
    hop = max(hop, len(speech.rows) // _SHARD_FRAMES)
    return np.concatenate([shard.rows[::hop].copy() for shard in speech.shards()])


def identities(*speech: Speech) -> Callable[[], list[Any]]:
    return lambda: list(map(identity, speech))


def identity(speech: Speech) -> tuple[Any, ...]:
    """What tells it from other speech, for the name of a checkpoint."""
    checksums = [zlib.crc32(np.ascontiguousarray(shard.rows).data) for shard in speech.shards()]
    return checksums, speech.lengths, speech.transcripts, speech.states


def require_labelled(*speech: Speech) -> None:
    if not all(isinstance(one, Speech) and one.states is not None for one in speech):
        raise InputError("this recipe needs each frame's state; pass the speech through recipes.labelled")
