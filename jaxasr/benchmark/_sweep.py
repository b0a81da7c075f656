"""Decoding with several recognisers in one pass: `vmap` runs over the arrays in which they differ."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxasr.benchmark._decoding import Decoder, Hypotheses, by_condition, by_noise, decoder_of, spelled
from jaxasr.benchmark._workbench import Workbench, reseeded, source_of
from jaxasr.core._dispatch import safe_vmap
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.data import Condition, map_frames
from jaxasr.decode import Recognizer


class Member(NamedTuple):
    """One of the recognisers that are swept."""

    front_end: Transform
    decoder: Decoder
    seed: np.ndarray


def member(recognizer: Recognizer, penalties: Sequence[float], seed: int) -> Member:
    return Member(recognizer.front_end, decoder_of(recognizer, penalties), np.asarray(seed, np.uint32))


def can_join(one: Recognizer, other: Recognizer) -> bool:
    """They differ in nothing but the values in their arrays."""
    outlines = [
        jax.tree.flatten(jax.tree.map(lambda leaf: str(jax.typeof(leaf)) if eqx.is_array(leaf) else leaf, own))
        for own in (one, other)
    ]
    return outlines[0] == outlines[1] and bool(eqx.tree_equal(one.topology, other.topology))


def sweep(
    bench: Workbench,
    members: Sequence[Member],
    vocabulary: Sequence[str],
    split: str,
    conditions: Sequence[Condition],
    label: str,
) -> list[dict[Condition, Hypotheses]]:
    """What `decode` gives for each member. Stages ahead of the first difference run once for all."""
    varying = jax.tree.map(lambda *leaves: np.stack(leaves) if _differ(leaves) else None, *members)
    shared = jax.tree.map(lambda *leaves: None if _differ(leaves) else leaves[0], *members)
    together, source = jax.tree_util.Partial(_Together(len(members)), varying, shared), source_of(members[0].front_end)

    def of_group(group: Sequence[Condition]) -> list[list[Hypotheses]]:
        utterances = [utterance for condition in group for utterance in bench.task.utterances(split, condition)]
        decoded = map_frames(together, [getattr(own, source) for own in utterances], bench._keys(utterances))
        return [
            by_condition(
                [
                    spelled(own, scores[row], ids[row], vocabulary)
                    for own, (scores, ids) in zip(utterances, decoded, strict=True)
                ],
                len(group),
            )
            for row in range(len(members))
        ]

    results: list[dict[Condition, Hypotheses]] = [{} for _ in members]
    with bench._progress.over(by_noise(conditions), label) as each:
        for group in each:
            inputs = "sweep", [tuple(member) for member in members], vocabulary, group
            found = bench._remember(split, inputs, lambda group=group: of_group(group))  # type: ignore[misc]
            for result, own in zip(results, found, strict=True):
                result.update(zip(group, own, strict=True))
    return results


class _Together(NamedTuple):
    """A function that equals another of its size, and so compiles once."""

    size: int

    def __call__(self, varying: Any, shared: Any, audio: Frames, key: PRNGKeyArray) -> tuple[Array, Array]:
        def decode(own: Any) -> tuple[Array, Array]:
            front_end, decoder, seed = eqx.combine(own, shared)
            return decoder(front_end(audio, reseeded(key, seed)))

        return safe_vmap(decode, varying, size=self.size)


def _differ(leaves: Sequence[Any]) -> bool:
    return eqx.is_array(leaves[0]) and not all(itertools.starmap(np.array_equal, itertools.pairwise(leaves)))
