"""A front end, an HMM and a graph, joined into a function from audio to words."""

import operator
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxasr.core._batches.padding import bucket, pad_frames
from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._transform import Transform
from jaxasr.decode._graphs import AnyGraph, decoding_graph, searched
from jaxasr.hmm import HMM, Path, Topology, WordSpan, word_spans


class Recognizer(Module):
    """A complete recogniser. Calling it is pure JAX; `transcribe` and `align` give words with times, on the host.

    Attributes:
        front_end: The transform from a waveform to the acoustic model's features.
        hmm: The acoustic model, with its self-loop probabilities.
        topology: How words map to HMM states, and any language model.
        penalty: The word insertion penalty: what each word costs, in log-likelihood.
    """

    front_end: Transform
    hmm: HMM
    topology: Topology
    penalty: Setting = eqx.field(converter=as_float, default=0.0)

    def __call__(self, audio: Frames, key: PRNGKeyArray | None = None) -> Path:
        """The best path through the decoding graph, by exact search or, if it is large, by beam search.

        Args:
            audio: One waveform, at the front end's sample rate.
            key: The source of random draws, if the front end makes any.
        """
        return _best_path(
            self.hmm, self.front_end(audio, key), decoding_graph(self.topology).with_penalty(self.penalty)
        )

    def transcribe(self, audio: Frames, key: PRNGKeyArray | None = None) -> list[WordSpan]:
        """The likeliest sequence of words, with their times in seconds.

        Args:
            audio: One waveform, at the front end's sample rate.
            key: The source of random draws, if the front end makes any.
        """
        return self._spans(audio, decoding_graph(self.topology).with_penalty(self.penalty), key)

    def align(self, audio: Frames, words: Sequence[str], key: PRNGKeyArray | None = None) -> list[WordSpan]:
        """Forced alignment: when each of the given words was spoken.

        Args:
            audio: One waveform, at the front end's sample rate.
            words: The transcript.
            key: The source of random draws, if the front end makes any.
        """
        return self._spans(audio, self.topology.transcript(words), key)

    def _spans(self, audio: Frames, graph: AnyGraph, key: PRNGKeyArray | None) -> list[WordSpan]:
        if not isinstance(audio, Frames):
            raise InputError("a recogniser takes Frames; wrap audio with jaxasr.waveform(samples, rate)")
        padded = pad_frames(audio, bucket(int(audio.length), audio.rate))
        features = safe_jit(operator.call)(self.front_end, padded, key)
        path = jax.tree.map(np.asarray, safe_jit(_best_path)(self.hmm, features, graph))
        return word_spans(path, self.topology.vocabulary, features.rate)


def _best_path(hmm: HMM, features: Frames, graph: AnyGraph) -> Path:
    return searched(graph.with_self_loops(hmm.self_loops), hmm.emissions(features), features.length)
