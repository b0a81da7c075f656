"""Training, tuning and testing systems."""

import dataclasses
import importlib.metadata
import itertools
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxasr
from jaxasr.benchmark._outputs import check_folder, write_outputs
from jaxasr.benchmark._report import render_report, report_sections
from jaxasr.benchmark._results import Results
from jaxasr.core._devices.memory import explaining_exhausted_memory
from jaxasr.core._errors import InputError
from jaxasr.data import Condition, Task
from jaxasr.decode import Recognizer
from jaxasr.io import Progress, make_room_for_compiled_code
from jaxasr.io.files import PathLike
from jaxasr.io.migrations import FORMAT_VERSION
from jaxasr.nnet import count_parameters
from jaxasr.systems import (
    FEATURES,
    SYSTEMS,
    Context,
    Pipeline,
    Settings,
    System,
    build_front_end,
    describe,
    insertion_penalties,
    prepare,
    resolve,
    stays_on_device,
    transcribe,
    tune,
    turns,
)

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "soundfile", "soxr")


class Tuned(NamedTuple):
    """A system that is ready to be tested, with each trial's record, and `Cache.take_seconds` of its training."""

    system: System
    pipeline: Pipeline
    trials: list[dict[str, Any]]
    seconds: np.ndarray


@explaining_exhausted_memory()
def train(
    task: Task, system: str | System = "baseline", *, preset: str | Settings = "standard", progress: bool = True
) -> Recognizer:
    """Train a system on a task's training set, and tune it on the development set.

    Args:
        task: The data, such as `data.digits()`.
        system: A name from `jaxasr systems`, or a `systems.System`. For one that adapts, use `models.train`.
        preset: A name in `systems.PRESETS`, or `systems.Settings`.
        progress: Show progress on standard error.
    """
    (chosen,) = resolve([system])
    if any(stage.at == "recognizer" for stage in chosen.stages):
        raise InputError(f"{chosen.name} has an outside recogniser, so there is nothing to train; use benchmark.run")
    if any(stage.at == "adaptation" for stage in chosen.stages):
        raise InputError(f"{chosen.name} adapts to its test audio, which a Recognizer cannot; use jaxasr.models.train")
    best = tune(prepare(task, preset, progress), chosen)[0]
    if best.adapters:
        raise InputError(f"{chosen.name} adapts to each speaker, which a Recognizer cannot; use jaxasr.models.train")
    return best.recognizer


def run(
    task: Task,
    systems: str | Sequence[str | System],
    out: PathLike | None = None,
    *,
    sets: str | Sequence[str] | None = None,
    preset: str | Settings = "standard",
    progress: bool = True,
) -> Results:
    """Train, tune and test each system. Finished steps are kept in `JAXASR_CACHE`, so a repeated call resumes.

    Args:
        task: The data, such as `data.digits()`.
        systems: Names from `jaxasr systems`, separated by commas, or a list of names and `systems.System`s.
        out: A folder for the table, the hypotheses, the record of the run and the report.
        sets: The test sets, such as `"clean,A"`. By default all are tested.
        preset: A name in `systems.PRESETS`, or `systems.Settings`.
        progress: Show progress on standard error.
    """
    chosen, named = resolve(systems), [stage for system in SYSTEMS.values() for stage in system.stages]

    def tuned(context: Context) -> Iterator[list[Tuned]]:
        for system in chosen:
            if len(chosen) > 1 and any(stage not in named for stage in system.stages):  # Name a user's mistakes first.
                build_front_end(context, system)
        context.cache.take_seconds()
        return ([Tuned(system, *tune(context, system), context.cache.take_seconds())] for system in chosen)

    return collect(prepare(task, preset, progress), sets, out, lambda _: [system.name for system in chosen], tuned)


@explaining_exhausted_memory()
def collect(
    context: Context,
    sets: str | Sequence[str] | None,
    out: PathLike | None,
    names: Callable[[Context], list[str]],
    tuned: Callable[[Context], Iterable[list[Tuned]]],
) -> Results:
    """Check the sets and the folder, test each group of systems that `tuned` gives, and write the results."""
    if not context.task.references("test"):
        raise InputError(
            "no utterance could be spared as a test set, so there is no figure to give; add recordings, until some "
            "have only words that three others have too"
        )
    if not (conditions := context.task.conditions("test", sets)):
        raise InputError("no set is chosen; name at least one, or leave sets out for all")
    record = _record(context, conditions)
    tasks = {name: context.task.for_set(name) for name in record["sets"]}  # Sets may train apart.
    contexts = [dataclasses.replace(context, task=task) for task in dict.fromkeys(tasks.values())]
    systems = names(contexts[0])
    folder = None if out is None else check_folder(out, record, systems)
    hypotheses: dict[str, Any] = {name: {} for name in systems}
    records: dict[str, Any] = {name: {} for name in systems}
    recognizers = {}
    for part in contexts:
        tested = [condition for condition in conditions if tasks[condition.set] is part.task]
        for one, words, seconds in _tested(part, tuned(part), tested):
            recognizers[name := one.system.name] = one.pipeline.recognizer
            records[name][tested[0].set] = _system_record(part.task, one, tested, seconds)
            hypotheses[name] |= words
    recognizers = {name: recognizers[name] for name in systems}
    record["systems"] = {name: _joined(by_set) for name, by_set in records.items()}
    results = Results(context.task.utterances("test"), hypotheses, record, context.task.recorded, recognizers)
    with context.stopwatch.on("report"):
        sections = [] if folder is None else report_sections(results, context)
    record["seconds"] = context.stopwatch.seconds()
    if folder is not None:
        write_outputs(folder, results, render_report(record, sections))
    return results


def _tested(
    context: Context, groups: Iterable[list[Tuned]], conditions: Sequence[Condition]
) -> Iterator[tuple[Tuned, dict[Condition, Any], np.ndarray]]:
    """Each system with its words and its time. Those that can share their spectra wait, and are tested together."""
    sharing = []
    for group in groups:
        if stays_on_device(group[0].pipeline):
            sharing += group
        else:
            decoded = transcribe(context, [one.pipeline for one in group], conditions, _label(group))
            yield from zip(group, decoded, itertools.repeat(context.cache.take_seconds() / len(group)))
        make_room_for_compiled_code()
    if not sharing:
        return
    words: list[dict[Condition, Any]] = [{} for _ in sharing]
    quiet, seconds = dataclasses.replace(context, progress=False), np.zeros((len(sharing), 2))
    in_turn = turns(context, sharing[0].pipeline, "test", conditions)
    with Progress(context.progress).over(in_turn, f"testing {_label(sharing)}") as shown:
        for turn in shown:
            for place, one in enumerate(sharing):
                words[place] |= transcribe(quiet, [one.pipeline], turn, one.system.name)[0]
                seconds[place] += context.cache.take_seconds()
    yield from zip(sharing, words, seconds, strict=True)


def _label(group: Sequence[Tuned]) -> str:
    return group[0].system.name + f" and {len(group) - 1} more" * (len(group) > 1)


def _system_record(task: Task, tuned: Tuned, conditions: Sequence[Condition], seconds: np.ndarray) -> dict[str, Any]:
    (system, pipeline, trials, train_seconds), references = tuned, task.utterances("test")
    ours = isinstance(pipeline.recognizer, Recognizer)
    return {
        "summary": system.summary,
        "train_seconds": train_seconds[0].item(),
        "test_seconds": seconds[0].item(),
        "cached_train_seconds": train_seconds[1].item(),
        "cached_test_seconds": seconds[1].item(),
        "audio_seconds": sum(one.seconds for where in conditions for one in task.recorded.get(where, references)),
        "parameters": count_parameters(pipeline.recognizer) if ours else None,  # The front end's fixed filters too.
        "multi_condition": system.multi_condition,
        "retrain": system.retrain or system.multi_condition,
        "chosen": pipeline.record(),
        "trials": trials,
        "recognizer": describe(pipeline.recognizer),
        "adapters": describe(pipeline.adapters),
    }


def _joined(records: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Where sets train apart: the last one's record with the times of all, and each one's under `by_set`."""
    *others, last = records.values()
    times = {name: sum(record[name] for record in records.values()) for name in last if name.endswith("_seconds")}
    return {**last, **times, "by_set": records} if others else last


def _record(context: Context, conditions: Sequence[Condition]) -> dict[str, Any]:
    task, settings, versions = (
        context.task,
        context.settings,
        {name: importlib.metadata.version(name) for name in _LIBRARIES},
    )
    return {
        "format_version": FORMAT_VERSION,
        "task": task.name,
        "seed": int(task.seed),
        "preset": settings.name,
        "sets": list(dict.fromkeys(condition.set for condition in conditions)),
        "settings": settings.values | {"features": FEATURES, "penalties": insertion_penalties(task)},
        "data": task.fingerprints,
        "notes": task.notes,
        "versions": {"jaxasr": jaxasr.__version__, "python": platform.python_version(), **versions},
        "device": jax.devices()[0].device_kind,
        "float": jax.numpy.zeros(()).dtype.name,
        "matmul_precision": jax.config.values["jax_default_matmul_precision"],
        "systems": {},
    }
