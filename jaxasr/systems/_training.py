"""Contexts to build systems in: one on a task, and one on a saved model's parts."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._transform import chain
from jaxasr.data import Task
from jaxasr.io import keep_compiled_code
from jaxasr.systems._assembly import Pipeline, assemble, build_front_end
from jaxasr.systems._builders.tracking import speech_transitions
from jaxasr.systems._cache import Cache
from jaxasr.systems._catalogue import resolve
from jaxasr.systems._context import Context
from jaxasr.systems._front_end import baseline_front_end
from jaxasr.systems._parts import NoData, Part
from jaxasr.systems._presets import PRESETS
from jaxasr.systems._settings import RunSettings, Settings
from jaxasr.systems._system import Stage, System

_FEW_WORDS, _SECONDS_PER_STATE, _MOST_STATES = 300, 7, 6000
_FOR_SENTENCES = {
    "triphones.components": 16,
    "tdnn.hidden_units": 256,
    "tdnn.dilations": (1, 1, 1, 2, 2, 3, 3),
    "tdnn.learning_rate": 0.005,
    "tdnn.rounds": 55,
}
_SPEECH_CHAIN = System("speech", stages=[Stage("log-mel", lambda context: (speech_transitions(context), chain())[1])])


def preset_settings(preset: str | Settings) -> Settings:
    """The settings that a `preset` argument stands for.

    Args:
        preset: A name in `PRESETS`, or `Settings`.
    """
    if isinstance(preset, str):
        require_known("preset", preset, PRESETS)
        return PRESETS[preset]
    if not isinstance(preset, Settings):
        raise InputError(f"a preset is a name or systems.Settings, not {preset!r}; see systems.PRESETS")
    return preset


def prepare(task: Task, preset: str | Settings = "standard", progress: bool = False) -> Context:
    """The context in which systems are trained on a task.

    Args:
        task: The data. It is limited and augmented as the preset says.
        preset: A name in `PRESETS`, or `Settings`.
        progress: Show progress on standard error.
    """
    if not isinstance(task, Task):
        raise InputError(f"the task must be a Task, such as jaxasr.data.digits(), not {task!r}")
    keep_compiled_code()
    run = (settings := preset_settings(preset)).of(RunSettings)
    if task.lexicon is not None and len({word for one in task.utterances("train") for word in one.words}) > _FEW_WORDS:
        task = task if run.sentence_hours is None else task.shortened(run.sentence_hours)
        settings = _sized_for(task, settings)
    task = (task if run.utterances is None else task.limited(run.utterances)).augmented(run.speeds)
    task, front_end = task.rotated(run.rotation), baseline_front_end(task.rate, settings=settings)
    return Context(task, settings, front_end, Cache(), progress)


def _sized_for(task: Task, settings: Settings) -> Settings:
    """The defaults suit an hour of a few words. Sentences get larger models, unless the preset says."""
    seconds = sum(one.seconds for one in task.utterances("train"))
    states = int(np.clip(round(seconds / _SECONDS_PER_STATE, -2), settings.values["triphones.states"], _MOST_STATES))
    sizes = {"triphones.states": states, "dnn.outputs": max(states, settings.values["dnn.outputs"])}
    sizes |= _FOR_SENTENCES
    return (
        settings if "triphones.states" in settings.changes else Settings(settings.name, sizes | dict(settings.changes))
    )


def learn_parts(context: Context, base: Pipeline, systems: Sequence[str | System] = ()) -> list[dict[str, Any]]:
    """Learn what other systems' front ends need, so that `extend` can add them to a trained system without data.

    Args:
        context: The data and the preset, from `prepare`.
        base: The trained system.
        systems: The systems to learn for. The models of clean speech of `vts` and `kalman` are always learned.
    """
    context = dataclasses.replace(context, parts=(parts := list[Part]()))
    for system in resolve(["vts", "vts-markov", _SPEECH_CHAIN]) + (resolve(systems) if systems else []):
        build_front_end(context, system, base=base.recognizer.front_end)
    return [part._asdict() for part in parts]  # Plain data, so that a model loads without this package.


def extend(
    base: Pipeline, system: System, rate: int, parts: Sequence[Mapping[str, Any]], record: Mapping[str, Any]
) -> Pipeline:
    """Add a system to a trained one without any data, by the same `assemble` that trains it.

    Args:
        base: The trained system.
        system: The system to add, at the first candidates of its settings.
        rate: The sample rate of the trained front end, in Hz.
        parts: What `learn_parts` gave. A part that is not there is an error.
        record: How the base was trained: its `seed` and its `preset`.
    """
    recognizer, held = base.recognizer, [Part(**part) for part in parts]
    settings = Settings("saved", {name: value for name, value in record.get("preset", {}).items() if name != "name"})
    task: Any = NoData(system.name, rate, recognizer.topology.vocabulary, record.get("seed", 0))
    if system.trains_model:
        raise task.error()
    rest: dict[str, Any] = {"_topology": recognizer.topology, "cache": None, "parts": held}
    return assemble(Context(task, settings, chain(recognizer.front_end), **rest), system, base=base)
