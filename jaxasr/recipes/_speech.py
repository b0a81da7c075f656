"""Training data for acoustic models: features, transcripts, speakers and alignments."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.core._batching import map_frames
from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.hmm import Graph, Topology, Triphones


class Speech(NamedTuple):
    """Transcribed utterances, with their features end to end in one array. Make it with `speech`.

    Attributes:
        rows: The features of all frames, of shape (frames, dim).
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
        return self._replace(rows=joined(map_frames(transform, self.frames())))

    def only(self, kept: np.ndarray) -> "Speech":
        """A subset of the utterances.

        Args:
            kept: A Boolean for each utterance.
        """
        frames = slice(None) if kept.all() else np.repeat(kept, self.lengths)
        states = None if self.states is None else self.states[frames]
        words = list(itertools.compress(self.transcripts, kept))
        return Speech(self.rows[frames], self.lengths[kept], words, self.speakers[kept], self.origins[kept], states)

    def thinned(self, frames: int) -> "Speech":
        """A fixed random subset of the utterances.

        Args:
            frames: About how many frames to keep.
        """
        return self.only(np.random.default_rng(0).permutation(len(self.lengths)) < frames / self.lengths.mean())


def speech(
    features: Sequence[Frames | np.ndarray],
    transcripts: Sequence[Sequence[str]],
    speakers: Sequence[Hashable] | None = None,
    origins: Sequence[int] | None = None,
) -> Speech:
    """Gather your arrays as training data for the recipes.

    Args:
        features: Each utterance's features, as `Frames` or as an array of shape (time, dim).
        transcripts: Each utterance's words.
        speakers: Each utterance's speaker, for speaker-adaptive training. By default all are one speaker.
        origins: If these are noisy copies of other speech, the index of each one's clean original there. They can then
            be trained on with that speech's alignments.

    Example:
        >>> speech = recipes.speech([np.zeros((30, 13)), np.ones((20, 13))], [["YES"], ["NO", "NO"]], ["f1", "m1"])
        >>> speech.rows.shape, speech.speakers.tolist()
        ((50, 13), [0, 1])
    """
    rows = [np.asarray(one.unpadded() if isinstance(one, Frames) else one) for one in features]
    speakers = [0] * len(rows) if speakers is None else speakers
    places = np.arange(len(rows)) if origins is None else np.asarray(origins)
    if {len(transcripts), len(speakers), len(places)} != {len(rows)} or any(isinstance(x, str) for x in transcripts):
        raise InputError(f"give each of the {len(rows)} utterances one list of words, one speaker and one origin")
    if len({one.shape[1:] for one in rows}) != 1 or rows[0].ndim != 2:
        raise InputError("give at least one utterance, and features of shape (time, dim) with the same dim for all")
    require_finite("the features", values := np.concatenate(rows))
    numbers = {speaker: number for number, speaker in enumerate(dict.fromkeys(speakers))}
    lengths, words = np.array(list(map(len, rows))), list(map(tuple, transcripts))
    return Speech(values, lengths, words, np.array([numbers[speaker] for speaker in speakers]), places)


class Alignments(NamedTuple):
    """The HMM state of each frame of some speech. Make it with `align`.

    Attributes:
        topology: The topology whose states these are.
        states: The states of all utterances end to end, of shape (frames,). They are −1 where no path fits.
        lengths: Each utterance's number of frames.
    """

    topology: Topology
    states: np.ndarray
    lengths: np.ndarray

    def label(self, speech: Speech, topology: Topology) -> Speech:
        """The utterances that could be aligned, with a state for each frame.

        Args:
            speech: The speech that was aligned, or noisy copies of it, in any features with the same frames.
            topology: The topology to give the states in: the same, or other triphones of the same lexicon.
        """
        if speech.origins.max() >= len(self.lengths) or (speech.lengths != self.lengths[speech.origins]).any():
            raise InputError("the alignments are of other frames; align this speech, and keep its number of frames")
        clean = np.split(self.states, np.cumsum(self.lengths)[:-1])
        usable = np.array([len(states) and states[0] >= 0 for states in clean], bool)
        if topology != self.topology:
            if not (isinstance(topology, Triphones) and isinstance(self.topology, Triphones)):
                raise InputError("the alignments are for another topology; align the speech with this model")
            pairs = zip(clean, usable, strict=True)
            clean = [topology.states(self.topology.contexts(states)) if fits else states for states, fits in pairs]
        speech = speech._replace(states=None).only(usable[speech.origins])
        return speech._replace(states=np.concatenate([clean[origin] for origin in speech.origins]))


def joined(utterances: Sequence[Frames], hop: int = 1) -> np.ndarray:
    """Every `hop`th real frame of each utterance, end to end."""
    return np.concatenate([frames.unpadded()[::hop] for frames in utterances])


def require_labelled(*speech: Speech) -> None:
    if not all(isinstance(one, Speech) and one.states is not None for one in speech):
        raise InputError("this recipe needs each frame's state; pass the speech through recipes.labelled")
