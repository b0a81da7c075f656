"""Ablations: front ends × acoustic models × settings × seeds."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxasr.benchmark._adaptation import Adapter
from jaxasr.benchmark._assembly import assemble
from jaxasr.benchmark._catalog import SYSTEMS
from jaxasr.benchmark._grid import Variant, variants
from jaxasr.benchmark._presets import Preset
from jaxasr.benchmark._results import Results
from jaxasr.benchmark._runner import Outcome, collect, outcome, resolve_systems, test, workbench
from jaxasr.benchmark._sweep import can_join, member, sweep
from jaxasr.benchmark._system import System
from jaxasr.benchmark._tuning import at_best_penalty, penalties, scored
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._errors import InputError
from jaxasr.data import Condition, Task
from jaxasr.decode import Recognizer
from jaxasr.io.files import PathLike

_MOST_AT_ONCE = 8  # Memory grows with each.


class _Row(NamedTuple):
    """A row of the table, trained."""

    system: System
    variant: Variant
    seed: int
    recognizer: Recognizer
    adapters: list[Adapter]
    seconds: float


def ablate(
    task: Task,
    front_ends: str | Sequence[str | System] = "baseline",
    models: str | Sequence[str | System] = "baseline",
    settings: Mapping[str, Sequence[Any]] | None = None,
    *,
    seeds: Sequence[int] = (0,),
    out: PathLike | None = None,
    sets: str | Sequence[str] | None = None,
    preset: str | Preset = "standard",
    progress: bool = True,
) -> Results:
    """Test every front end with every model, at every combination of the `settings` that it has.

    A setting is an argument of a stage's `build`, a field of the transform that it builds (`motion.variance` reaches
    inside), or `preset.` and a size. The rest keep their first candidates, and each row's insertion penalty is chosen
    on the development set. `seeds` vary a front end's random draws, on the same audio and the same models.

    Rows that differ only in numbers or seeds are decoded together under `vmap`, and share that time equally.
    """
    if not len(seeds) or len(set(seeds)) < len(seeds) or not all(seed in range(2**32) for seed in map(_whole, seeds)):
        raise InputError(f"seeds must be different whole numbers from 0, such as [0, 1, 2], not {seeds!r}")
    bench = workbench(task, preset, progress)
    cells = [_cell(front, model) for front in resolve_systems(front_ends) for model in resolve_systems(models)]

    @functools.cache
    def grid(task: Task) -> list[Variant]:
        return variants(dataclasses.replace(bench, task=task), resolve_systems(cells), settings or {})

    def names(part: Workbench) -> list[str]:
        return [_seeded(variant, seed, seeds).name for variant in grid(part.task) for seed in seeds]

    def outcomes(part: Workbench, conditions: Sequence[Condition]) -> Iterator[Outcome]:
        for cell in resolve_systems(cells):
            own = [variant for variant in grid(part.task) if variant.cell == cell.name]
            for rows in _groups(list(_rows(part, own, seeds))):
                yield from _together(part, rows, conditions) if len(rows) > 1 else [_alone(part, rows[0], conditions)]

    return collect(bench, sets, out, names, outcomes)


def _whole(seed: Any) -> int:
    return seed.__index__() if hasattr(seed, "__index__") else -1


def _cell(front_end: System, model: System) -> System:
    plain = SYSTEMS["baseline"]
    return model if front_end == plain else front_end if model == plain else front_end + model


def _seeded(variant: Variant, seed: int, seeds: Sequence[int]) -> System:
    system = variant.system
    return system if list(seeds) == [0] else dataclasses.replace(system, name=f"{system.name}+seed={seed}")


def _rows(bench: Workbench, own: Sequence[Variant], seeds: Sequence[int]) -> Iterator[_Row]:
    for variant in own:
        bench._cache.take_seconds()
        trained = assemble(dataclasses.replace(bench, preset=variant.preset), variant.system, variant.settings)
        seconds = bench._cache.take_seconds()
        yield from (_Row(_seeded(variant, seed, seeds), variant, int(seed), *trained, seconds) for seed in seeds)


def _groups(rows: Sequence[_Row]) -> list[list[_Row]]:
    """Adaptation runs on the host, so an adapted row stands alone."""
    groups: list[list[_Row]] = []
    for row in rows:
        free = (own for own in groups if len(own) < _MOST_AT_ONCE and not (own[0].adapters or row.adapters))
        if group := next((own for own in free if can_join(own[0].recognizer, row.recognizer)), None):
            group.append(row)
        else:
            groups.append([row])
    return groups


def _alone(bench: Workbench, row: _Row, conditions: Sequence[Condition]) -> Outcome:
    bench = dataclasses.replace(bench, _seed=row.seed)
    best = scored(bench, row.system, row.variant.settings, row.recognizer, row.adapters)
    return test(bench, row.system, best, [best.record()], conditions, row.seconds)


def _together(bench: Workbench, rows: Sequence[_Row], conditions: Sequence[Condition]) -> Iterator[Outcome]:
    vocabulary, label = rows[0].recognizer.topology.vocabulary, f"{len(rows)} variants of {rows[0].variant.cell}"
    members = [member(row.recognizer, penalties(bench.task), row.seed) for row in rows]
    bench._cache.take_seconds()
    tuned = sweep(bench, members, vocabulary, "dev", bench.task.conditions("dev"), f"tuning {label}")
    trials = [
        at_best_penalty(bench, row.recognizer, None, row.variant.settings, decoded)
        for row, decoded in zip(rows, tuned, strict=True)
    ]
    tuning = bench._cache.take_seconds() / len(rows)
    members = [
        member(best.recognizer, [float(best.recognizer.penalty)], row.seed)
        for row, best in zip(rows, trials, strict=True)
    ]
    tested = sweep(bench, members, vocabulary, "test", conditions, f"testing {label}")
    testing = bench._cache.take_seconds() / len(rows)
    for row, best, decoded in zip(rows, trials, tested, strict=True):
        yield outcome(bench, row.system, best, [best.record()], decoded, (row.seconds + tuning, testing))
