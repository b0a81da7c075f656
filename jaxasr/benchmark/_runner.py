"""Training, tuning and testing systems."""

import dataclasses
import importlib.metadata
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax

import jaxasr
from jaxasr.benchmark import _catalog
from jaxasr.benchmark._assembly import front_end_of
from jaxasr.benchmark._baseline import FEATURES, baseline_front_end
from jaxasr.benchmark._cache import Cache
from jaxasr.benchmark._decoding import Hypotheses, decode
from jaxasr.benchmark._describe import describe
from jaxasr.benchmark._outputs import check_folder, write_outputs
from jaxasr.benchmark._presets import Preset, preset_named
from jaxasr.benchmark._report import render_report
from jaxasr.benchmark._results import Results
from jaxasr.benchmark._system import System
from jaxasr.benchmark._tuning import Trial, penalties, tune
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._errors import InputError
from jaxasr.data import Condition, Task
from jaxasr.decode import Recognizer
from jaxasr.io import Progress
from jaxasr.io.files import PathLike
from jaxasr.nnet import count_parameters

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "soundfile", "soxr")


class Outcome(NamedTuple):
    """One system, tested on one part of a task."""

    name: str
    recognizer: Recognizer
    hypotheses: dict[Condition, list[tuple[str, ...]]]
    record: dict[str, Any]


def train(
    task: Task, system: str | System = "baseline", *, preset: str | Preset = "standard", progress: bool = True
) -> Recognizer:
    """A system's recogniser, trained on the task's training set and tuned on its development set."""
    (chosen,) = resolve_systems([system])
    if any(stage.at == "adaptation" for stage in chosen.stages):
        raise InputError(f"{chosen.name} adapts to its test audio; train it without that, and use jaxasr.adapt")
    best = tune(workbench(task, preset, progress), chosen)[0]
    if best.adaptation is not None:
        raise InputError(f"{chosen.name} adapts to each speaker, which a Recognizer cannot; use jaxasr.models.train")
    return best.recognizer


def run(
    task: Task,
    systems: str | Sequence[str | System],
    out: PathLike | None = None,
    *,
    sets: str | Sequence[str] | None = None,
    preset: str | Preset = "standard",
    progress: bool = True,
) -> Results:
    """Train, tune and test each system. With `out`, write the table, hypotheses, record and report there.

    Models and hypotheses are kept in `JAXASR_CACHE` as they are finished, so a repeated call resumes.
    """
    chosen, bench = resolve_systems(systems), workbench(task, preset, progress)

    def outcomes(part: Workbench, conditions: Sequence[Condition]) -> Iterator[Outcome]:
        packaged = [stage for system in _catalog.SYSTEMS.values() for stage in system.stages]
        for system in chosen:
            if len(chosen) > 1 and any(stage not in packaged for stage in system.stages):  # Name mistakes first.
                front_end_of(part, system, [stage.first_settings for stage in system.stages])
        part._cache.take_seconds()
        return (test(part, system, *tune(part, system), conditions) for system in chosen)

    return collect(bench, sets, out, lambda part: [system.name for system in chosen], outcomes)


def collect(
    bench: Workbench,
    sets: str | Sequence[str] | None,
    out: PathLike | None,
    names: Callable[[Workbench], list[str]],
    outcomes: Callable[[Workbench, Sequence[Condition]], Iterable[Outcome]],
) -> Results:
    """Check the sets and the folder, gather the `outcomes` of each part of the task, and write them."""
    conditions = bench.task.conditions("test", listed(sets) if sets is not None else None)
    if not conditions:
        raise InputError("no set is chosen; name at least one, or leave sets out for all")
    record, parts = _record(bench, conditions), _parts(bench, conditions)
    systems = names(parts[0][0])
    folder = None if out is None else check_folder(out, record, systems)
    hypotheses: dict[str, Any] = {name: {} for name in systems}
    records: dict[str, Any] = {name: {} for name in systems}
    recognizers = {}
    for part, own in parts:
        for found in outcomes(part, own):
            recognizers[found.name], records[found.name][own[0].set] = found.recognizer, found.record
            hypotheses[found.name] |= found.hypotheses
    record["systems"] = {name: _joined(own) for name, own in records.items()}
    results = Results(bench.task.utterances("test"), hypotheses, record, bench.task.recorded, recognizers)
    if folder is not None:
        write_outputs(folder, results, render_report(results, bench))
    return results


def test(
    bench: Workbench,
    system: System,
    best: Trial,
    trials: list[dict[str, Any]],
    conditions: Sequence[Condition],
    seconds: float = 0.0,
) -> Outcome:
    """`seconds` is training time that the cache no longer holds an account of."""
    seconds, penalty = seconds + bench._cache.take_seconds(), float(best.recognizer.penalty)
    decoded = decode(bench, best.recognizer, "test", conditions, [penalty], f"testing {system.name}", best.adaptation)
    return outcome(bench, system, best, trials, decoded, (seconds, bench._cache.take_seconds()))


def outcome(
    bench: Workbench,
    system: System,
    best: Trial,
    trials: list[dict[str, Any]],
    decoded: Mapping[Condition, Hypotheses],
    seconds: tuple[float, float],
) -> Outcome:
    references, recorded = bench.task.utterances("test"), bench.task.recorded
    record = {
        "summary": system.summary,
        "train_seconds": seconds[0],
        "test_seconds": seconds[1],
        "audio_seconds": sum(own.seconds for where in decoded for own in recorded.get(where, references)),
        "parameters": count_parameters(best.recognizer),  # The front end's fixed filters too.
        "multi_condition": system.multi_condition,
        "retrain": system.retrain or system.multi_condition,
        "chosen": best.record(),
        "trials": trials,
        "recognizer": describe(best.recognizer),
        "adapters": describe(best.adaptation.adapters if best.adaptation else []),
    }
    hypotheses = {where: [tuple(words.split()) for (words,) in own] for where, own in decoded.items()}
    return Outcome(system.name, best.recognizer, hypotheses, record)


def resolve_systems(systems: str | Sequence[str | System]) -> list[System]:
    chosen: dict[str, System] = {}
    for entry in listed(systems):
        system = entry if isinstance(entry, System) else _catalog.system(entry)
        if chosen.setdefault(system.name, system) != system:
            raise InputError(f"two different systems are named {system.name}; rename one")
    if not chosen:
        raise InputError("no system is chosen; name at least one, such as baseline")
    return list(chosen.values())


def workbench(task: Task, preset: str | Preset, progress: bool) -> Workbench:
    if not isinstance(task, Task):
        raise InputError(f"the task must be a Task, such as jaxasr.data.digits(), not {task!r}")
    preset = preset_named(preset)
    task = (task if preset.utterances is None else task.limited(preset.utterances)).augmented(preset.speeds)
    return Workbench(task, preset, baseline_front_end(task.rate), Cache(), Progress(progress))


def listed(names: Any) -> list[Any]:
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    return [names] if isinstance(names, System) else list(names)


def _parts(bench: Workbench, conditions: Sequence[Condition]) -> list[tuple[Workbench, list[Condition]]]:
    """The workbenches that systems train on, each with the conditions that it is tested in."""
    tasks = {name: bench.task.for_set(name) for name in dict.fromkeys(condition.set for condition in conditions)}
    return [
        (dataclasses.replace(bench, task=task), [own for own in conditions if tasks[own.set] is task])
        for task in dict.fromkeys(tasks.values())
    ]


def _joined(records: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Where sets train apart: the last one's record with the times of all, and each one's under `by_set`."""
    *others, last = records.values()
    times = {name: sum(own[name] for own in records.values()) for name in last if name.endswith("_seconds")}
    return {**last, **times, "by_set": records} if others else last


def _record(bench: Workbench, conditions: Sequence[Condition]) -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {
        "task": bench.task.name,
        "seed": int(bench.task.seed),
        "preset": bench.preset.name,
        "sets": list(dict.fromkeys(condition.set for condition in conditions)),
        "settings": {**dataclasses.asdict(bench.preset), "features": FEATURES, "penalties": penalties(bench.task)},
        "data": bench.task.fingerprints,
        "notes": bench.task.notes,
        "versions": {"jaxasr": jaxasr.__version__, "python": platform.python_version(), **versions},
        "device": jax.devices()[0].device_kind,
        "float": jax.numpy.zeros(()).dtype.name,
        "systems": {},
    }
