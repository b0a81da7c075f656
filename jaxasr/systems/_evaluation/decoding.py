"""Decoding a task's conditions in turns. Each turn is cached when it is done, so an interrupted run resumes."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxasr.core._batches.layout import window_of
from jaxasr.core._batches.packing import packs
from jaxasr.core._devices.hosts import hosts_in_use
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
    Sentences,
    beam,
    decoding_graph,
    first_pass_graph,
    has_language_weight,
    lattices,
    needs_a_beam,
    packed_sentences,
    sentences,
)
from jaxasr.io import Progress
from jaxasr.systems._assembly import Pipeline
from jaxasr.systems._context import Context
from jaxasr.systems._evaluation.packed import Spectra, shape_of, spectra_of, split_at_spectra, takes_lanes
from jaxasr.systems._evaluation.sweep import sweep
from jaxasr.systems._external.outside import OutsideRecognizer
from jaxasr.systems._external.outside_decoding import outside_texts
from jaxasr.systems._front_end import source_of

_WIDTH = 4.5  # Of the lattices that are rescored, in units of the language weight.
_LEAST_BATCHES = 24  # In a turn on the device, since its last batch is partly empty.

Hypotheses = dict[Condition, list[list[str]]]
"""For each utterance of each condition, its words (joined by spaces) at each insertion penalty."""


def transcribe(
    context: Context, pipelines: Sequence[Pipeline], conditions: Sequence[Condition], label: str
) -> list[dict[Condition, list[tuple[str, ...]]]]:
    """Recognise the test set.

    Args:
        context: The data, from `prepare`.
        pipelines: One trained system, or several that `can_join`, which are then decoded together.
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
        if stays_on_device(first):
            decoded = [_on_device(context, front_end, decoder, split, group) for front_end, decoder, _ in members]
        else:
            with context.stopwatch.on("mixing noise"):
                utterances = _mixed(context, split, group, source_of(first.recognizer.front_end))
            if outside:
                return [[[text] * len(penalties[0]) for text in outside_texts(context, outside, utterances)]]
            if members[1:]:
                decoded = sweep(members, utterances, context.key)
            else:
                decoded = [_adapted(context, first, members[0][1], utterances, (data, group))]
        names = [(one.id, where) for where in group for one in context.task.references(split, where)]
        return [[_texts(*pair, vocabulary) for pair in zip(names, found, strict=True)] for found in decoded]

    groups = turns(context, first, split, conditions)
    return _in_turns(context, inputs, split, groups, texts_of, len(pipelines), label)


def stays_on_device(pipeline: Pipeline) -> bool:
    """Whether a system goes from the audio to its words in packed batches, and shares its spectra with others that do.

    Args:
        pipeline: A trained system.
    """
    recognizer = pipeline.recognizer
    if pipeline.adapters or isinstance(recognizer, OutsideRecognizer) or needs_a_beam(recognizer.topology):
        return False
    # Several hosts each read only their own audio, and send each other its features.
    return hosts_in_use() == 1 and takes_lanes(recognizer.front_end) and packs(recognizer.hmm.emissions)


def turns(context: Context, pipeline: Pipeline, split: str, conditions: Sequence[Condition]) -> list[list[Condition]]:
    """The conditions that are decoded and cached together: each noise's, or enough noises' to fill some packed batches.

    Args:
        context: The data, from `prepare`.
        pipeline: A trained system.
        split: `dev` or `test`.
        conditions: All the conditions to be decoded.
    """
    noises = [list(group) for _, group in itertools.groupby(conditions, lambda one: one.noise)]
    if not stays_on_device(pipeline):
        return noises
    lanes, capacity, _ = shape_of(context.task, context.cache, window := window_of(pipeline.recognizer.front_end))
    groups, missing = list[list[Condition]](), 0
    for noise in noises:
        if missing <= 0:
            groups, missing = [*groups, []], _LEAST_BATCHES * lanes * capacity * window.hop
        groups[-1] += noise
        missing -= sum(one.samples for where in noise for one in context.task.references(split, where))
    return groups


def rescored(context: Context, pipeline: Pipeline, costs: Sequence[tuple[float, float]], label: str) -> Hypotheses:
    """The development set at each language weight and penalty, from the lattices of one search at the system's own."""
    recognizer, data = pipeline.recognizer, context.task.fingerprints["dev"]
    member, vocabulary = _member(pipeline, [0.0]), recognizer.topology.vocabulary
    inputs = "rescore", data, member, pipeline.adapters, pipeline.first_penalty, vocabulary, recognizer.penalty, costs
    graph: Any = member[1].graph.with_penalty(recognizer.penalty)
    changes, width = np.subtract(costs, [graph.language_weight, graph.penalty]).T, _WIDTH * float(graph.language_weight)

    def texts(utterance: Utterance, found: Alternatives) -> list[str]:
        path = found.path
        own = Sentences(np.array([path.score]), [path.words[path.starts].tolist()])
        best = _texts((utterance.id, utterance.condition), own, vocabulary)
        if not found.complete:
            return best * len(costs)
        return [" ".join(vocabulary[word] for word in words) for words in found.lattice.rescored(*changes)]

    def texts_of(group: list[Condition]) -> list[list[list[str]]]:
        utterances = _mixed(context, "dev", group, source_of(recognizer.front_end))
        adaptation, frames, origins = _prepared(context, pipeline, member[1], utterances, (data, group))
        found = adaptation.each(lambda hmm, own: lattices(hmm, graph, own, width), recognizer.hmm, frames, origins)
        return [list(map(texts, utterances, found))]

    groups = turns(context, pipeline, "dev", context.task.conditions("dev"))
    return _in_turns(context, inputs, "dev", groups, texts_of, 1, label)[0]


def _in_turns(
    context: Context,
    inputs: object,
    split: str,
    groups: list[list[Condition]],
    texts_of: Callable[[list[Condition]], list[list[list[str]]]],
    systems: int,
    label: str,
) -> list[Hypotheses]:
    results: list[Hypotheses] = [{} for _ in range(systems)]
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
    decoder = Decoder(recognizer.hmm, graph, np.array(penalties))
    return recognizer.front_end, decoder, np.asarray(pipeline.seed, np.uint32)


def weighted(pipeline: Pipeline) -> bool:
    return has_language_weight(getattr(pipeline.recognizer, "topology", None))


def _on_device(
    context: Context, front_end: Transform, decoder: Decoder, split: str, group: list[Condition]
) -> list[Sentences]:
    """Every trial decodes the development set, so its spectra are held. The systems take the test set's in turn."""
    analysis, rest = split_at_spectra(front_end)

    def compute() -> Spectra:
        with context.stopwatch.on("mixing noise"):
            utterances = [one for condition in group for one in context.task.utterances(split, condition)]
        with context.stopwatch.on("features"):
            return spectra_of(context.task, context.cache, analysis, utterances)

    inputs, cache = ("spectra", context.task.fingerprints[split], group, analysis), context.cache
    spectra = (
        cache.hold(inputs, compute, lambda held: held.nbytes)
        if split == "dev"
        else cache.hold_latest("spectra", inputs, compute)
    )
    return packed_sentences(decoder, *spectra, rest)


def _adapted(
    context: Context, pipeline: Pipeline, decoder: Decoder, utterances: list[Utterance], name: object
) -> list[Sentences]:
    adaptation, frames, origins = _prepared(context, pipeline, decoder, utterances, name)
    return adaptation.each(
        lambda hmm, own: sentences(dataclasses.replace(decoder, hmm=hmm), own), decoder.hmm, frames, origins
    )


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


def _texts(name: tuple[str, Condition], found: Sentences, vocabulary: Sequence[str]) -> list[str]:
    if np.isnan(found.scores).any():
        raise InputError(
            f"the features or likelihoods of {name[0]} in {name[1].name} are not finite; "
            "check the system's stages and their settings"
        )
    return [" ".join(map(vocabulary.__getitem__, words)) for words in found.words]
