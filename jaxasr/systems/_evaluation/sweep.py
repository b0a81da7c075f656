"""Decoding with several recognisers in one pass: `vmap` runs over the arrays in which they differ."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._devices.dispatch import safe_vmap
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.data import Utterance
from jaxasr.decode import Decoder, Sentences, needs_a_beam, sentences_of
from jaxasr.hmm import Words
from jaxasr.systems._assembly import Pipeline
from jaxasr.systems._context import reseeded, utterance_keys
from jaxasr.systems._external.outside import is_outside
from jaxasr.systems._front_end import source_of


def can_join(one: Pipeline, other: Pipeline) -> bool:
    """Whether two systems differ only in the values of their arrays and do not adapt, so that one `vmap` runs both.

    Args:
        one: A trained system.
        other: Another.
    """
    if any(is_outside(each.recognizer) or needs_a_beam(each.recognizer.topology) for each in (one, other)):
        return False
    outlines = [
        jax.tree.flatten(jax.tree.map(lambda leaf: str(jax.typeof(leaf)) if eqx.is_array(leaf) else leaf, recognizer))
        for recognizer in (one.recognizer, other.recognizer)
    ]
    same_words = eqx.tree_equal(one.recognizer.topology, other.recognizer.topology)
    return not (one.adapters or other.adapters) and outlines[0] == outlines[1] and bool(same_words)


def sweep(
    members: Sequence[tuple[Transform, Decoder, np.ndarray]], utterances: Sequence[Utterance], key: PRNGKeyArray
) -> list[list[Sentences]]:
    """Each front end's, decoder's and seed's words. The stages ahead of the first difference run once for all."""
    varying = jax.tree.map(lambda *leaves: np.stack(leaves) if _differ(leaves) else None, *members)
    shared = jax.tree.map(lambda *leaves: None if _differ(leaves) else leaves[0], *members)
    together, source = jax.tree_util.Partial(_Together(len(members)), varying, shared), source_of(members[0][0])
    decoded = map_frames(together, [getattr(one, source) for one in utterances], utterance_keys(key, utterances))
    return [[sentences_of(Words(*(leaf[row] for leaf in words))) for words in decoded] for row in range(len(members))]


class _Together(NamedTuple):
    """A function that equals another of its size, and so compiles once."""

    size: int

    def __call__(self, varying: Any, shared: Any, audio: Frames, key: PRNGKeyArray) -> Words:
        def decode(differences: Any) -> Words:
            front_end, decoder, seed = eqx.combine(differences, shared)
            return decoder.words(front_end(audio, reseeded(key, seed)))

        return safe_vmap(decode, varying, size=self.size)


def _differ(leaves: Sequence[Any]) -> bool:
    return eqx.is_array(leaves[0]) and not all(itertools.starmap(np.array_equal, itertools.pairwise(leaves)))
