"""Ablations: front ends × acoustic models × settings × seeds."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxasr.benchmark._grid import Variant, variants
from jaxasr.benchmark._results import Results
from jaxasr.benchmark._runner import Tuned, collect
from jaxasr.core._errors import InputError
from jaxasr.data import Task
from jaxasr.io.files import PathLike
from jaxasr.systems import SYSTEMS, Context, Settings, System, assemble, can_join, prepare, resolve, tune_penalty

_MOST_AT_ONCE = 8  # Memory grows with each.


def ablate(
    task: Task,
    front_ends: str | Sequence[str | System] = "baseline",
    models: str | Sequence[str | System] = "baseline",
    settings: Mapping[str, Sequence[Any]] | None = None,
    *,
    seeds: Sequence[int] = (0,),
    out: PathLike | None = None,
    sets: str | Sequence[str] | None = None,
    preset: str | Settings = "standard",
    progress: bool = True,
) -> Results:
    """Test every front end with every model, at every combination of the settings that it has.

    Other settings keep their first candidates, and each row's insertion penalty is chosen on the development set. Rows
    that differ only in numbers or seeds are decoded together under `vmap`, and share that time equally.

    Args:
        task: The data, such as `data.digits()`.
        front_ends: Systems, as for `run`.
        models: Systems to add to each of those, such as `"baseline,multi"`.
        settings: The values to try, by name. A name is an argument of a stage's `build`, a field of the transform that
            it builds (`motion.variance` reaches inside), or a preset's setting, such as `preset.gmm.components`.
        seeds: Seeds for a front end's random draws. The audio and the trained models stay the same.
        out: A folder for the table, the hypotheses, the record of the run and the report.
        sets: The test sets, such as `"clean,A"`. By default all are tested.
        preset: A name in `systems.PRESETS`, or `systems.Settings`.
        progress: Show progress on standard error.
    """
    if not len(seeds) or len(set(seeds)) < len(seeds) or not all(seed in range(2**32) for seed in map(_whole, seeds)):
        raise InputError(f"seeds must be different whole numbers from 0, such as [0, 1, 2], not {seeds!r}")
    context = prepare(task, preset, progress)
    cells = resolve([_cell(front, model) for front in resolve(front_ends) for model in resolve(models)])

    @functools.cache
    def grid(task: Task) -> list[Variant]:
        return variants(dataclasses.replace(context, task=task), cells, settings or {})

    def names(part: Context) -> list[str]:
        return [_seeded(variant, seed, seeds).name for variant in grid(part.task) for seed in seeds]

    def tuned(part: Context) -> Iterator[list[Tuned]]:
        for cell in cells:
            for rows in _groups(part, [variant for variant in grid(part.task) if variant.cell == cell.name], seeds):
                pipelines = tune_penalty(part, [row.pipeline for row in rows], f"{len(rows)} variant(s) of {cell.name}")
                share = part.cache.take_seconds() / len(rows)
                pairs = zip(rows, pipelines, strict=True)
                yield [Tuned(row.system, best, [best.record()], row.seconds + share) for row, best in pairs]

    return collect(context, sets, out, names, tuned)


def _whole(seed: Any) -> int:
    return seed.__index__() if hasattr(seed, "__index__") else -1


def _cell(front_end: System, model: System) -> System:
    plain = SYSTEMS["baseline"]
    return model if front_end == plain else front_end if model == plain else front_end + model


def _seeded(variant: Variant, seed: int, seeds: Sequence[int]) -> System:
    system = variant.system
    return system if list(seeds) == [0] else dataclasses.replace(system, name=f"{system.name}+seed={seed}")


def _groups(context: Context, variants: Sequence[Variant], seeds: Sequence[int]) -> list[list[Tuned]]:
    """The rows of the table, trained, in groups that can be decoded together."""
    groups: list[list[Tuned]] = []
    for variant in variants:
        context.cache.take_seconds()
        pipeline = assemble(dataclasses.replace(context, settings=variant.preset), variant.system)
        seconds = context.cache.take_seconds()
        for seed in seeds:
            row = Tuned(_seeded(variant, seed, seeds), pipeline._replace(seed=int(seed)), [], seconds)
            free = (group for group in groups if len(group) < _MOST_AT_ONCE and can_join(group[0].pipeline, pipeline))
            if group := next(free, None):
                group.append(row)
            else:
                groups.append([row])
    return groups
