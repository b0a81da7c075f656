"""Choosing a system's settings and insertion penalty, on the development set alone."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxasr.benchmark._adaptation import Adaptation, Adapter
from jaxasr.benchmark._assembly import Settings, assemble
from jaxasr.benchmark._decoding import Hypotheses, decode
from jaxasr.benchmark._describe import describe
from jaxasr.benchmark._scoring import count_errors
from jaxasr.benchmark._speakers import FMLLR
from jaxasr.benchmark._system import System
from jaxasr.benchmark._workbench import Workbench
from jaxasr.data import Condition, Task
from jaxasr.decode import Recognizer

_PENALTIES = (-50, -20, 0, 15, 30, 45, 65, 90, 130, 200)
_WITH_A_MODEL = (5, 12, 22, 35, 55, 80, 115)  # A language model charges for words already, and its graph is slower.


class Trial(NamedTuple):
    """One choice of settings, at its best penalty."""

    recognizer: Recognizer
    adaptation: Adaptation | None
    settings: Settings
    accuracies: dict[str, float]
    """On each development set."""

    @property
    def accuracy(self) -> float:
        return float(np.mean(list(self.accuracies.values())))

    def record(self) -> dict[str, Any]:
        return {"stages": list(self.settings), "penalty": float(self.recognizer.penalty), "dev": self.accuracies}


def penalties(task: Task) -> Sequence[float]:
    """The insertion penalties to choose from."""
    return _PENALTIES if task.language_model is None else _WITH_A_MODEL


def tune(bench: Workbench, system: System) -> tuple[Trial, list[dict[str, Any]]]:
    """The best trial, and a record of every one.

    Adaptation is slow, so the other stages' settings are chosen first, without it.
    """
    settings = [stage.first_settings for stage in system.stages]
    adapting = [index for index, stage in enumerate(system.stages) if stage.at == "adaptation"]
    others = [index for index in range(len(settings)) if index not in adapting]
    unadapted = dataclasses.replace(system, stages=[system.stages[index] for index in others])
    best, records = _search(bench, unadapted, [settings[index] for index in others], range(len(others)))
    if adapting:
        for index, chosen in zip(others, best.settings, strict=True):
            settings[index] = dict(chosen)
        best, adapted = _search(bench, system, settings, adapting)
        records += adapted
    if (penalty := float(best.recognizer.penalty)) in (min(tried := penalties(bench.task)), max(tried)):
        warnings.warn(f"{system.name}'s best insertion penalty, {penalty:g}, is at the end of the range", stacklevel=2)
    return best, records


def _search(
    bench: Workbench, system: System, start: Settings, stages: Sequence[int]
) -> tuple[Trial, list[dict[str, Any]]]:
    """Try the candidates of these stages' settings in turn, with the others at their best so far."""
    best = trial(bench, system, start)
    records = [best.record()]
    for index in stages if bench.preset.search else ():
        for name, candidates in system.stages[index].choices.items():
            for candidate in candidates[1:]:
                settings = list(best.settings)
                settings[index] = {**settings[index], name: candidate}
                latest = trial(bench, system, settings)
                records.append(latest.record())
                best = max(best, latest, key=lambda each: each.accuracy)
    return best, records


def trial(bench: Workbench, system: System, settings: Settings) -> Trial:
    return scored(bench, system, settings, *assemble(bench, system, settings))


def scored(
    bench: Workbench, system: System, settings: Settings, recognizer: Recognizer, adapters: Sequence[Adapter]
) -> Trial:
    """An adapted system is scored twice: first unadapted, which sets the penalty that its adapters decode with."""
    shown = "".join(f" {name}={describe(value)}" for own in settings for name, value in own.items())
    if not adapters:
        return _decoded(bench, recognizer, None, settings, f"tuning {system.name}{shown}")
    first = dataclasses.replace(recognizer, hmm=adapters[0].unadapted) if isinstance(adapters[0], FMLLR) else recognizer
    penalty = _decoded(bench, first, None, settings, f"tuning {system.name}'s first pass").recognizer.penalty
    adaptation = Adaptation(
        adapters, recognizer.topology.loop().with_penalty(penalty), bench.task.vocabulary, float(penalty)
    )
    return _decoded(bench, recognizer, adaptation, settings, f"tuning {system.name}{shown}")


def _decoded(
    bench: Workbench, recognizer: Recognizer, adaptation: Adaptation | None, settings: Settings, label: str
) -> Trial:
    decoded = decode(bench, recognizer, "dev", bench.task.conditions("dev"), penalties(bench.task), label, adaptation)
    return at_best_penalty(bench, recognizer, adaptation, settings, decoded)


def at_best_penalty(
    bench: Workbench,
    recognizer: Recognizer,
    adaptation: Adaptation | None,
    settings: Settings,
    decoded: Mapping[Condition, Hypotheses],
) -> Trial:
    """The criterion is the mean of the development sets' accuracies, whichever sets are tested."""
    references = [utterance.words for utterance in bench.task.utterances("dev")]
    by_set: dict[str, list[np.ndarray]] = {}
    for condition, hypotheses in decoded.items():
        pairs = zip(references, hypotheses, strict=True)
        errors = np.sum([[count_errors(words, guess.split()).total for guess in own] for words, own in pairs], axis=0)
        by_set.setdefault(condition.set, []).append(100 * (1 - errors / sum(map(len, references))))
    curves = {name: np.mean(rows, axis=0) for name, rows in by_set.items()}
    overall = np.mean(list(curves.values()), axis=0)
    ties = np.flatnonzero(overall >= overall.max() - 1e-9)
    chosen = ties[len(ties) // 2]
    accuracies = {name: round(float(curve[chosen]), 3) for name, curve in curves.items()}
    return Trial(
        dataclasses.replace(recognizer, penalty=penalties(bench.task)[chosen]), adaptation, settings, accuracies
    )
