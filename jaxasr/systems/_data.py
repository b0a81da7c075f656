"""A task's utterances in the forms that the recipes take."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Hashable, Iterator
from typing import Any

import jax
import numpy as np

from jaxasr import recipes
from jaxasr.core._checks import require_finite
from jaxasr.core._devices.hosts import on_owning_hosts
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import spread
from jaxasr.data import Condition, Task, Utterance, fresh_copies
from jaxasr.io import Progress
from jaxasr.systems._context import Context
from jaxasr.systems._front_end import source_of, without_enhancers

_MOST_DEVELOPMENT = 1000  # Utterances.
_ENHANCER_SECONDS = 5400


def clean_frames(context: Context) -> list[Frames]:
    """The clean speech that enhancers learn from."""
    inputs = "clean", context.task.fingerprints["train"], context.front_end
    return list(context.cache.hold(inputs, lambda: context.frames(_for_enhancers(context.task)), _bytes))


def clean_context(context: Context) -> Context:
    """The context of the models that align the clean copies."""
    return dataclasses.replace(context.plain, copies=0)


def training_utterances(context: Context, split: str = "train") -> Iterator[Utterance]:
    """What the acoustic model is trained on or, from the development set, stopped early on."""
    task, copies = context.task, context.copies
    if not copies or (split == "train" and task.training_noise != "always"):
        yield from task.utterances(split)
    if copies and split == "train":
        yield from task.stereo(copies)
    elif copies:
        for condition in (conditions := task.conditions(split)):
            yield from spread(task.utterances(split, condition), -(-_MOST_DEVELOPMENT // len(conditions)))


def training_speech(context: Context, split: str = "train") -> recipes.Speech:
    """The acoustic model's training data for any recipe: clean speech and its noisy copies, after the front end.

    Args:
        context: The context of a stage at `model`, `hmm` or `adaptation`.
        split: `train`, or `dev` for the speech that networks are stopped early on.
    """
    inputs = "speech", context.task.fingerprints[split], context.front_end, context.copies
    return context.cache.hold(inputs, lambda: _speech(context, split, inputs), lambda speech: speech.rows.nbytes)


def stereo_frames(context: Context, copies: int) -> dict[Condition, tuple[list[Frames], list[Frames]]]:
    """Stereo training data: the clean and the noisy frames of each noise environment, and last those of clean speech.

    The noisy side has passed the whole front end, and the clean side the front end without its enhancers.

    Args:
        context: The context of a stage in the front end.
        copies: The number of noisy copies of each training utterance.
    """
    if source_of(context.front_end) == "sources":
        raise InputError("stereo training cannot follow an oracle; leave one of them out")
    inputs = "stereo", context.task.fingerprints["train"], context.front_end, copies
    return dict(context.cache.hold(inputs, lambda: _stereo(context, copies), _bytes))


def fresh_utterances(task: Task, seconds: float, seed: int, **settings: Any) -> Iterator[Utterance]:
    """That much of `data.fresh_copies`."""
    for utterance in fresh_copies(task, seed, **settings):
        yield utterance
        if (seconds := seconds - utterance.seconds) <= 0:
            return


def fresh_speech(context: Context, seconds: float, seed: int) -> recipes.Speech:
    """That much of `data.fresh_copies`, after the front end."""
    places = {utterance.id: place for place, utterance in enumerate(context.task.utterances("train"))}
    frames, transcripts, origins = list[Frames](), list[tuple[str, ...]](), list[int]()
    for chunk in context.chunks(fresh_utterances(context.task, seconds, seed)):
        frames += context.frames(chunk, seed)
        transcripts += [one.words for one in chunk]
        origins += [places[one.id] for one in chunk]
    return recipes.speech(frames, transcripts, origins=origins)


def noisy_copies(task: Task, copies: int) -> Iterator[Utterance]:
    """Those of the utterances that enhancers learn from."""
    chosen = {utterance.id for utterance in _for_enhancers(task)}
    return (utterance for utterance in task.stereo(copies) if utterance.id in chosen)


def _speech(context: Context, split: str, inputs: Any) -> recipes.Speech:
    """The features of a corpus that is not in memory are cached on disk, a chunk at a time, by the audio's host."""
    task = context.task
    transcripts, speakers, origins = list[tuple[str, ...]](), list[Hashable](), list[int]()
    places = {utterance.id: place for place, utterance in enumerate(task.utterances(split))}

    def joined(chunk: list[Utterance]) -> tuple[np.ndarray, np.ndarray]:
        rows = [frames.unpadded() for frames in context.frames(chunk)]
        for one, own in zip(chunk, rows, strict=True):
            require_finite(f"the features of {one.id} in {one.condition.name}", own)
        return np.concatenate(rows), np.cumsum(list(map(len, rows)))[:-1]

    def cached(number: int, chunk: list[Utterance], indices: list[int]) -> list[np.ndarray]:
        own = [chunk[index] for index in indices]
        return np.split(*context.cache.remember((inputs, number, np.array(indices)), lambda: joined(own)))

    def features() -> Iterator[np.ndarray]:
        for number, chunk in enumerate(_chunks(context, training_utterances(context, split))):
            transcripts.extend(one.words for one in chunk)
            speakers.extend((one.speaker, one.condition) for one in chunk)
            origins.extend(places[one.id] for one in chunk)
            if _streams(task):
                yield from on_owning_hosts([one.host or 0 for one in chunk], functools.partial(cached, number, chunk))
            else:
                yield from np.split(*joined(chunk))
        if context.copies:
            context.cache.release_latest()  # Training on the copies is where memory peaks.

    shown = Progress(context.progress and split == "train" and _streams(task))
    with shown.over(features(), "computing features", len(places) * (1 + context.copies)) as stream:
        return recipes.speech(stream, transcripts, speakers, origins, divided=True)


def _chunks(context: Context, utterances: Iterator[Utterance]) -> Iterator[list[Utterance]]:
    """Clean speech is kept apart from noisy copies, so that its spectra are found again."""
    for _, alike in itertools.groupby(utterances, lambda one: one.condition.noise is None):
        yield from context.chunks(alike)


def _stereo(context: Context, copies: int) -> list[tuple[Condition, tuple[list[Frames], list[Frames]]]]:
    targets = itertools.cycle(clean_frames(context.after(without_enhancers(context.front_end))))
    environments: dict[Condition, tuple[list[Frames], list[Frames]]] = {}
    for chunk in context.chunks(itertools.chain(noisy_copies(context.task, copies), _for_enhancers(context.task))):
        for utterance, frames in zip(chunk, context.frames(chunk), strict=True):
            clean, noisy = environments.setdefault(utterance.condition, ([], []))
            clean.append(next(targets))
            noisy.append(frames)
    return list(environments.items())


def _for_enhancers(task: Task) -> list[Utterance]:
    """The training utterances or, of a corpus that is not in memory, an even sample of an hour and a half."""
    utterances = task.utterances("train")
    share = _ENHANCER_SECONDS / sum(utterance.seconds for utterance in utterances) if _streams(task) else 1
    return spread(utterances, math.ceil(share * len(utterances)))


def _streams(task: Task) -> bool:
    return task.utterances("train")[0].host is not None


def _bytes(tree: Any) -> int:
    return sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(tree))
