"""Decoding whole conditions, at one insertion penalty or several."""

import dataclasses
import itertools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.benchmark._adaptation import Adaptation
from jaxasr.benchmark._speakers import FMLLR, adapted
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import map_rows
from jaxasr.core._numerics import as_float
from jaxasr.data import Condition, Utterance, map_frames
from jaxasr.decode import Recognizer
from jaxasr.hmm import HMM, Graph, Path, viterbi

Hypotheses = list[list[str]]
"""For each utterance, its words (joined by spaces) at each penalty."""


def decode(
    bench: Workbench,
    recognizer: Recognizer,
    split: str,
    conditions: Sequence[Condition],
    penalties: Sequence[float],
    label: str,
    adaptation: Adaptation | None = None,
) -> dict[Condition, Hypotheses]:
    """One noise at a time, each stored when it is done, so that an interrupted run resumes."""
    bench = bench._after(recognizer.front_end)  # type: ignore[arg-type]
    decoder, vocabulary = decoder_of(recognizer, penalties), recognizer.topology.vocabulary
    found: dict[Condition, Hypotheses] = {}
    with bench._progress.over(by_noise(conditions), label) as each:
        for group in each:
            hypotheses = bench._remember(
                split,
                ("decode", decoder, vocabulary, group, *(adaptation or ())),
                lambda group=group: _decode_group(bench, decoder, vocabulary, split, group, adaptation),  # type: ignore[misc]
            )
            found.update(zip(group, hypotheses, strict=True))
    return found


class Decoder(eqx.Module):
    hmm: HMM
    graph: Graph
    penalties: Array

    def __call__(self, frames: Frames) -> tuple[Array, Array]:
        """For each penalty: the score, and each word's id at its first frame. The table is computed once."""
        table, graph = self.hmm.emissions(frames), self.graph.with_self_loops(self.hmm.self_loops)

        def at(penalty: Array) -> Path:
            return viterbi(graph.with_penalty(penalty), table, frames.length)

        paths = map_rows(at, self.penalties) if graph.later_junctions else jax.vmap(at)(self.penalties)
        broken = jnp.isnan(table).any() | ~jnp.isfinite(frames.values).all()
        return jnp.where(broken, jnp.nan, paths.score), jnp.where(paths.starts, paths.words, -1)


def decoder_of(recognizer: Recognizer, penalties: Sequence[float]) -> Decoder:
    return Decoder(recognizer.hmm, jax.device_put(recognizer.topology.loop()), as_float(penalties))


def by_noise(conditions: Sequence[Condition]) -> list[list[Condition]]:
    return [list(group) for _, group in itertools.groupby(conditions, lambda condition: condition.noise)]


def by_condition(hypotheses: Hypotheses, conditions: int) -> list[Hypotheses]:
    size = len(hypotheses) // conditions
    return [hypotheses[start : start + size] for start in range(0, len(hypotheses), size)]


def spelled(utterance: Utterance, scores: np.ndarray, ids: np.ndarray, vocabulary: Sequence[str]) -> list[str]:
    """A `Decoder`'s result as words."""
    if np.isnan(scores).any():
        raise InputError(
            f"the features or likelihoods of {utterance.id} in {utterance.condition.name} are not finite; "
            "check the system's stages and their settings"
        )
    return [" ".join(vocabulary[word] for word in row[row >= 0]) for row in ids]


def _decode_group(
    bench: Workbench,
    decoder: Decoder,
    vocabulary: Sequence[str],
    split: str,
    conditions: Sequence[Condition],
    adaptation: Adaptation | None,
) -> list[Hypotheses]:
    utterances = [utterance for condition in conditions for utterance in bench.task.utterances(split, condition)]
    frames, everyone = bench.frames(utterances), range(len(utterances))
    if adaptation and isinstance(first := adaptation.adapters[0], FMLLR):
        # The transforms do not depend on the acoustic model, so all systems on one GMM chain share them.
        speakers, graph = [f"{own.condition.name} {own.speaker}" for own in utterances], adaptation.graph
        inputs = "speaker transforms", first, graph, list(conditions)
        transforms = bench._remember(split, inputs, lambda: first.transforms(frames, speakers, graph))
        frames, adaptation = (
            adapted(frames, speakers, transforms),
            adaptation._replace(adapters=adaptation.adapters[1:]),
        )
    models = adaptation.models(decoder.hmm, utterances, frames, everyone) if adaptation else [(decoder.hmm, everyone)]
    decoded: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for hmm, members in models:
        own = map_frames(dataclasses.replace(decoder, hmm=hmm), [frames[index] for index in members])
        decoded.update(zip(members, own, strict=True))
    hypotheses = [spelled(utterance, *decoded[index], vocabulary) for index, utterance in enumerate(utterances)]
    return by_condition(hypotheses, len(conditions))
