"""A task's utterances in the forms that the recipes take."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from jaxasr import recipes
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import spread
from jaxasr.data import Condition, Utterance
from jaxasr.systems._context import Context
from jaxasr.systems._front_end import baseline_front_end, source_of, without_enhancers

_MOST_DEVELOPMENT = 1000  # Utterances.
_AT_ONCE = 1024


def clean_frames(context: Context) -> list[Frames]:
    return context.frames(context.task.utterances("train"))


def clean_context(context: Context) -> Context:
    """The context of the models that align the clean copies."""
    return dataclasses.replace(context.after(baseline_front_end(context.task.rate)), copies=0)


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
    places = {utterance.id: place for place, utterance in enumerate(context.task.utterances(split))}
    stream, rows, labels = training_utterances(context, split), [], []
    while chunk := list(itertools.islice(stream, _AT_ONCE)):
        rows += [np.array(frames.unpadded()) for frames in context.frames(chunk)]  # A copy frees the padded batch.
        labels += [(one.words, (one.speaker, one.condition), places[one.id]) for one in chunk]
    return recipes.speech(rows, *zip(*labels, strict=True))


def stereo_frames(context: Context, copies: int) -> dict[Condition, tuple[list[Frames], list[Frames]]]:
    """Stereo training data: the clean and the noisy frames of each noise environment, and last those of clean speech.

    The noisy side has passed the whole front end, and the clean side the front end without its enhancers.

    Args:
        context: The context of a stage in the front end.
        copies: The number of noisy copies of each training utterance.
    """
    if source_of(context.front_end) == "sources":
        raise InputError("stereo training cannot follow an oracle; leave one of them out")
    targets = clean_frames(context.after(without_enhancers(context.front_end)))
    utterances = [*context.task.stereo(copies), *context.task.utterances("train")]
    environments: dict[Condition, tuple[list[Frames], list[Frames]]] = {}
    for utterance, x, y in zip(utterances, itertools.cycle(targets), context.frames(utterances)):
        clean, noisy = environments.setdefault(utterance.condition, ([], []))
        clean.append(x)
        noisy.append(y)
    return environments
