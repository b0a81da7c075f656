"""Choosing a system's settings and its word insertion penalty, on the development set alone."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxasr.data import Task
from jaxasr.decode import FMLLR, LANGUAGE_WEIGHT
from jaxasr.nnet import Hybrid
from jaxasr.scoring import count_errors
from jaxasr.systems._assembly import Pipeline, assemble
from jaxasr.systems._context import Context
from jaxasr.systems._describe import describe
from jaxasr.systems._evaluation.decoding import Hypotheses, decode, rescored, weighted
from jaxasr.systems._evaluation.penalties import penalties_to_try
from jaxasr.systems._external.outside import OutsideRecognizer
from jaxasr.systems._settings import RunSettings
from jaxasr.systems._system import Choices, System

_WEIGHT_FACTORS, _PENALTY_FACTORS = 1.08 ** np.arange(-7, 8), np.arange(-1, 4) / 1.4  # Of the search's weight.
_MOST_SEARCHES, _TOKENS = 3, 1024


def tune(context: Context, system: System) -> tuple[Pipeline, list[dict[str, Any]]]:
    """Train a system, and choose its settings one at a time and its insertion penalty on the development set.

    Adaptation is slow, so the front end's and the model's settings are chosen first, without it. Those of stages at
    `hmm`, such as q, are chosen with it. Where the preset fixes the penalty and nothing is left to choose, the
    development set is not decoded.

    Args:
        context: The data and the preset, from `prepare`.
        system: The system.

    Returns:
        The best trained system, and the `Pipeline.record` of every trial.
    """
    choices = [stage.first_settings for stage in system.stages]
    run, candidates = context.of(RunSettings), [one for stage in system.stages for one in stage.choices.values()]
    if "recognizer" in (places := [stage.at for stage in system.stages]):  # An outside one has no penalty to tune.
        context = dataclasses.replace(context, settings=context.settings.changed({"run.penalty": 0}))
    penalty = context.of(RunSettings).penalty
    if penalty is not None and not (run.search and any(values[1:] for values in candidates)):
        fixed = assemble(context, system, choices)
        fixed = _weighted(fixed, _first_weight(fixed)) if weighted(fixed) else fixed
        return fixed._replace(
            recognizer=dataclasses.replace(fixed.recognizer, penalty=penalty), first_penalty=penalty
        ), []
    late = ("hmm", "adaptation") if "adaptation" in places else ()
    early = [index for index, place in enumerate(places) if place not in late]
    unadapted = dataclasses.replace(system, stages=[system.stages[index] for index in early])
    best, records = _search(context, unadapted, [choices[index] for index in early], range(len(early)))
    if late:
        for index, chosen in zip(early, best.choices, strict=True):
            choices[index] = dict(chosen)
        best, adapted = _search(context, system, choices, [index for index, at in enumerate(places) if at in late])
        records += adapted
    tried = penalties_to_try(context)
    if tried[1:] and not weighted(best) and (penalty := float(best.recognizer.penalty)) in (min(tried), max(tried)):
        warnings.warn(f"{system.name}'s best insertion penalty, {penalty:g}, is at the end of the range", stacklevel=2)
    return best, records


def tune_penalty(context: Context, pipelines: Sequence[Pipeline], label: str) -> list[Pipeline]:
    """Give each system the insertion penalty with the best mean accuracy over the development sets.

    An adapted system is decoded twice: first without adaptation, which sets the penalty that its adapters decode with.

    Args:
        context: The data, from `prepare`.
        pipelines: One trained system, or several that `can_join`, which are then decoded together under `vmap`.
        label: What progress messages call them.
    """
    if weighted(first := pipelines[0]):
        with context.stopwatch.on("tuning"):
            return [_with_best_weight(context, pipeline, label) for pipeline in pipelines]
    if adapters := first.adapters:
        hmm = adapters[0].unadapted if isinstance(adapters[0], FMLLR) else first.recognizer.hmm
        unadapted = first._replace(recognizer=dataclasses.replace(first.recognizer, hmm=hmm), adapters=())
        (unadapted,) = tune_penalty(context, [unadapted], f"the first pass of {label}")
        pipelines = [first._replace(first_penalty=float(unadapted.recognizer.penalty))]
    task, penalties = (
        context.task,
        [0.0] if isinstance(first.recognizer, OutsideRecognizer) else penalties_to_try(context),
    )
    with context.stopwatch.on("tuning"):
        tried, conditions = [penalties] * len(pipelines), task.conditions("dev")
        decoded = decode(context, pipelines, tried, "dev", conditions, f"tuning {label}")
        return [_at_best_penalty(task, penalties, *pair) for pair in zip(pipelines, decoded, strict=True)]


def _with_best_weight(context: Context, pipeline: Pipeline, label: str) -> Pipeline:
    """Each candidate rescores one search's lattices. If the best weight is far from the search's, it searches again."""
    run, weight, searched = context.of(RunSettings), _first_weight(pipeline), set[float]()
    while weight not in searched:
        searched.add(weight)
        weights = weight * (_WEIGHT_FACTORS if run.search else np.ones(1))
        penalties = (weight * _PENALTY_FACTORS).round().tolist() if run.penalty is None else [run.penalty]
        costs = list(itertools.product(weights.round(1).tolist(), penalties))
        start = _at(pipeline, weight, penalties[len(penalties) // 2])._replace(tokens=min(pipeline.tokens, _TOKENS))
        decoded = rescored(context, start, costs, f"tuning {label} around the language weight {weight:g}")
        chosen, accuracies = _best_candidate(context.task, decoded)
        if costs[chosen][0] in (costs[0][0], costs[-1][0]) and len(searched) < _MOST_SEARCHES:
            weight = costs[chosen][0]
    return _at(pipeline, *costs[chosen])._replace(accuracies=accuracies)


def _first_weight(pipeline: Pipeline) -> float:
    """A network's scores are about half as far apart as a GMM's."""
    return LANGUAGE_WEIGHT / (2 if isinstance(pipeline.recognizer.hmm.emissions, Hybrid) else 1)


def _at(pipeline: Pipeline, weight: float, penalty: float) -> Pipeline:
    recognizer = _weighted(pipeline, weight).recognizer
    return pipeline._replace(recognizer=dataclasses.replace(recognizer, penalty=penalty))


def _weighted(pipeline: Pipeline, weight: float) -> Pipeline:
    topology = pipeline.recognizer.topology.with_language_weight(weight)  # type: ignore[attr-defined]
    return pipeline._replace(recognizer=dataclasses.replace(pipeline.recognizer, topology=topology))


def _search(
    context: Context, system: System, start: Choices, stages: Sequence[int]
) -> tuple[Pipeline, list[dict[str, Any]]]:
    """Try the candidates of these stages' settings in turn, with the others at their best so far."""
    records = []

    def trial(choices: Choices) -> Pipeline:
        shown = "".join(f" {name}={describe(value)}" for settings in choices for name, value in settings.items())
        (tuned,) = tune_penalty(context, [assemble(context, system, choices)], system.name + shown)
        records.append(tuned.record())
        return tuned

    best = trial(start)
    for index in stages if context.of(RunSettings).search else ():
        for name, candidates in system.stages[index].choices.items():
            for candidate in candidates[1:]:
                choices = [*best.choices[:index], {**best.choices[index], name: candidate}, *best.choices[index + 1 :]]
                best = max(best, trial(choices), key=lambda one: np.mean(list(one.accuracies.values())))
    return best, records


def _at_best_penalty(task: Task, penalties: Sequence[float], pipeline: Pipeline, decoded: Hypotheses) -> Pipeline:
    chosen, accuracies = _best_candidate(task, decoded)
    recognizer = dataclasses.replace(pipeline.recognizer, penalty=penalties[chosen])
    return pipeline._replace(recognizer=recognizer, accuracies=accuracies)


def _best_candidate(task: Task, decoded: Hypotheses) -> tuple[int, dict[str, float]]:
    """The one with the best mean accuracy over the sets, and its accuracy on each."""
    by_set: dict[str, list[np.ndarray]] = {}
    for condition, hypotheses in decoded.items():
        references = [tuple(utterance.words) for utterance in task.references("dev", condition)]
        pairs = zip(references, hypotheses, strict=True)
        errors = np.sum([[_errors(words, text) for text in texts] for words, texts in pairs], axis=0)
        by_set.setdefault(condition.set, []).append(100 * (1 - errors / sum(map(len, references))))
    curves = {name: np.mean(rows, axis=0) for name, rows in by_set.items()}
    overall = np.mean(list(curves.values()), axis=0)
    ties = np.flatnonzero(overall >= overall.max() - 1e-9)
    chosen = int(ties[len(ties) // 2])
    return chosen, {name: round(float(curve[chosen]), 3) for name, curve in curves.items()}


@functools.lru_cache(maxsize=1 << 16)
def _errors(reference: tuple[str, ...], text: str) -> int:
    """Most penalties and trials give the same words."""
    return count_errors(reference, text.split()).total
