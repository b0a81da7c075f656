"""Decoding a task's conditions, one noise at a time. Each is cached when it is done, so an interrupted run resumes."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.data import Condition, Utterance
from jaxasr.decode import (
    FMLLR,
    LANGUAGE_WEIGHT,
    Adaptation,
    Alternatives,
    Decoder,
    Origin,
    beam,
    decoding_graph,
    first_pass_graph,
    has_language_weight,
    lattices,
)
from jaxasr.hmm import Path
from jaxasr.io import Progress
from jaxasr.systems._assembly import Pipeline
from jaxasr.systems._context import Context
from jaxasr.systems._front_end import source_of
from jaxasr.systems._outside import OutsideRecognizer
from jaxasr.systems._outside_decoding import outside_texts
from jaxasr.systems._sweep import sweep

_WIDTH = 4.5  # Of the lattices that are rescored, in units of the language weight.

Hypotheses = dict[Condition, list[list[str]]]
"""For each utterance of each condition, its words (joined by spaces) at each insertion penalty."""


def transcribe(
    context: Context, pipelines: Sequence[Pipeline], conditions: Sequence[Condition], label: str
) -> list[dict[Condition, list[tuple[str, ...]]]]:
    """Recognise the test set.

    Args:
        context: The data, from `prepare`.
        pipelines: One trained system, or several that `can_join`, which are then decoded together under `vmap`.
        conditions: The test conditions.
        label: What progress messages call them.

    Returns:
        For each system and condition, the words of each utterance.
    """
    penalties = [[float(pipeline.recognizer.penalty)] for pipeline in pipelines]
    with context.stopwatch.on("decoding"):
        decoded = decode(context, pipelines, penalties, "test", conditions, f"testing {label}")
    return [{where: [tuple(text.split()) for (text,) in texts] for where, texts in found.items()} for found in decoded]


def decode(
    context: Context,
    pipelines: Sequence[Pipeline],
    penalties: Sequence[Sequence[float]],
    split: str,
    conditions: Sequence[Condition],
    label: str,
) -> list[Hypotheses]:
    first, data = pipelines[0], context.task.fingerprints[split]
    outside = first.recognizer if isinstance(first.recognizer, OutsideRecognizer) else None
    members = [] if outside else [_member(*pair) for pair in zip(pipelines, penalties, strict=True)]
    vocabulary = tuple(context.task.vocabulary) if outside else first.recognizer.topology.vocabulary
    inputs = "decode", data, outside or members, first.adapters, first.first_penalty, vocabulary

    def texts_of(group: list[Condition]) -> list[list[list[str]]]:
        with context.stopwatch.on("mixing noise"):
            utterances = _mixed(context, split, group, source_of(first.recognizer.front_end))
        if outside:
            return [[[text] * len(penalties[0]) for text in outside_texts(context, outside, utterances)]]
        if members[1:]:
            decoded = sweep(members, utterances, context.key)
        else:
            adaptation, frames, origins = _prepared(context, first, members[0][1], utterances, (data, group))
            decoded = [adaptation.decode(members[0][1], frames, origins)]
        return [[_texts(*pair, vocabulary) for pair in zip(utterances, paths, strict=True)] for paths in decoded]

    return _by_noise(context, inputs, split, conditions, texts_of, len(pipelines), label)


def rescored(context: Context, pipeline: Pipeline, costs: Sequence[tuple[float, float]], label: str) -> Hypotheses:
    """The development set at each language weight and penalty, from the lattices of one search at the system's own."""
    recognizer, data = pipeline.recognizer, context.task.fingerprints["dev"]
    member, vocabulary = _member(pipeline, [0.0]), recognizer.topology.vocabulary
    inputs = "rescore", data, member, pipeline.adapters, pipeline.first_penalty, vocabulary, recognizer.penalty, costs
    graph: Any = member[1].graph.with_penalty(recognizer.penalty)
    changes, width = np.subtract(costs, [graph.language_weight, graph.penalty]).T, _WIDTH * float(graph.language_weight)

    def texts(utterance: Utterance, found: Alternatives) -> list[str]:
        best = _texts(utterance, Path(*(leaf[None] for leaf in found.path)), vocabulary)
        if not found.complete:
            return best * len(costs)
        return [" ".join(vocabulary[word] for word in words) for words in found.lattice.rescored(*changes)]

    def texts_of(group: list[Condition]) -> list[list[list[str]]]:
        utterances = _mixed(context, "dev", group, source_of(recognizer.front_end))
        adaptation, frames, origins = _prepared(context, pipeline, member[1], utterances, (data, group))
        found = adaptation.each(lambda hmm, own: lattices(hmm, graph, own, width), recognizer.hmm, frames, origins)
        return [list(map(texts, utterances, found))]

    return _by_noise(context, inputs, "dev", context.task.conditions("dev"), texts_of, 1, label)[0]


def _by_noise(
    context: Context,
    inputs: object,
    split: str,
    conditions: Sequence[Condition],
    texts_of: Callable[[list[Condition]], list[list[list[str]]]],
    systems: int,
    label: str,
) -> list[Hypotheses]:
    results: list[Hypotheses] = [{} for _ in range(systems)]
    groups = [list(group) for _, group in itertools.groupby(conditions, lambda one: one.noise)]
    with Progress(context.progress).over(groups, label) as noises:
        for group in noises:
            found = context.cache.remember((inputs, group), partial(texts_of, group))
            sizes = [len(context.task.references(split, where)) for where in group]
            for result, texts in zip(results, map(iter, found), strict=True):
                result |= {where: list(itertools.islice(texts, size)) for where, size in zip(group, sizes, strict=True)}
    return results


def _member(pipeline: Pipeline, penalties: Sequence[float]) -> tuple[Transform, Decoder, np.ndarray]:
    recognizer = pipeline.recognizer
    graph = decoding_graph(recognizer.topology)
    graph = graph.with_search(tokens=pipeline.tokens) if isinstance(graph, beam.SearchGraph) else graph
    decoder = Decoder(recognizer.hmm, graph, penalties)
    return recognizer.front_end, decoder, np.asarray(pipeline.seed, np.uint32)


def weighted(pipeline: Pipeline) -> bool:
    return has_language_weight(getattr(pipeline.recognizer, "topology", None))


def _mixed(context: Context, split: str, group: list[Condition], source: str) -> list[Utterance]:
    """Every trial of every system is given the same mixtures, so they are held, as one array each."""
    utterances = (utterance for condition in group for utterance in context.task.utterances(split, condition))
    if source != "audio" or context.task.utterances(split)[0].host is not None:
        return list(utterances)
    return context.cache.hold(
        ("mixtures", context.task.fingerprints[split], group),
        lambda: [dataclasses.replace(one, clean=one.audio.values, noise=None, ears=None) for one in utterances],  # type: ignore[arg-type]
        lambda held: sum(one.clean.nbytes for one in held),
    )


def _prepared(
    context: Context, pipeline: Pipeline, decoder: Decoder, utterances: list[Utterance], name: object
) -> tuple[Adaptation, list[Frames], list[Origin]]:
    """The adaptation that is left to do, and what it is given. `name` identifies the utterances in the cache."""
    front_end, adapters = pipeline.recognizer.front_end, pipeline.adapters
    unadapted = partial(context.after(front_end).frames, utterances, pipeline.seed)
    origins = [Origin(one.id, one.speaker, one.condition, one.words) for one in utterances]
    graph, vocabulary = first_pass_graph(decoder.graph, pipeline.first_penalty), pipeline.recognizer.topology.vocabulary
    if isinstance(graph, beam.SearchGraph):  # The first pass then stays the same while the last one is tuned.
        graph = graph.with_search(language_weight=LANGUAGE_WEIGHT if weighted(pipeline) else 1)
    if adapters and isinstance(adapters[0], FMLLR):
        # fMLLR does not depend on the final acoustic model, so all the systems on one GMM chain share its result.
        speakers, adapters = Adaptation(adapters[:1], graph, vocabulary), adapters[1:]
        inputs = "fMLLR", name, front_end, pipeline.seed, speakers
        frames = context.cache.remember(inputs, lambda: speakers.adapt(decoder.hmm, unadapted(), origins)[1])
    else:
        frames = unadapted()
    return Adaptation(adapters, graph, vocabulary), frames, origins


def _texts(utterance: Utterance, paths: Path, vocabulary: Sequence[str]) -> list[str]:
    if np.isnan(paths.score).any():
        raise InputError(
            f"the features or likelihoods of {utterance.id} in {utterance.condition.name} are not finite; "
            "check the system's stages and their settings"
        )
    words = iter([vocabulary[word] for word in paths.words[paths.starts].tolist()])
    return [" ".join(itertools.islice(words, count)) for count in paths.starts.sum(1).tolist()]
