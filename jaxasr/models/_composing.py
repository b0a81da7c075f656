"""Adding a system to a trained model, with no training data at hand."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from jaxasr.benchmark import Adapter, Preset, System, Workbench
from jaxasr.benchmark._assembly import checked, retrains
from jaxasr.benchmark._runner import resolve_systems
from jaxasr.benchmark._system import POINTS
from jaxasr.core._errors import InputError
from jaxasr.core._transform import Transform, chain
from jaxasr.data import Task
from jaxasr.features import Cepstra, Deltas, Framing, Log, Mel, Normalize, SpeechNormalize
from jaxasr.hmm import HMM
from jaxasr.io import Progress

if TYPE_CHECKING:
    from jaxasr.models._model import Model

_BEFORE: dict[str, Any] = {
    "waveform": Framing,
    "spectrum": Mel,
    "mel": Log,
    "log-mel": Cepstra,
    "cepstra": Normalize,
    "normalized": (SpeechNormalize, Deltas),
}
"""The stage that follows each point of a front end."""


@dataclasses.dataclass(frozen=True)
class _Stocked(Workbench):
    """It finds what systems learn among a model's parts, by name and whatever its size."""

    parts: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    wanted: str = ""

    def _remember(self, split: str, inputs: Any, compute: Callable[[], Any]) -> Any:
        if inputs[0] not in self.parts:
            raise _needs_training(self.wanted)
        return self.parts[inputs[0]]


@dataclasses.dataclass(frozen=True)
class _Stocking(Workbench):
    """It keeps the first of each kind of part that systems learn."""

    parts: dict[str, Any] = dataclasses.field(default_factory=dict)

    def _remember(self, split: str, inputs: Any, compute: Callable[[], Any]) -> Any:
        if inputs[0] not in self.parts:
            self.parts[inputs[0]] = super()._remember(split, inputs, compute)
        return self.parts[inputs[0]]


def stock(bench: Workbench, systems: Any) -> dict[str, Any]:
    """The parts that these systems' front ends need."""
    stocking = _Stocking(**vars(bench))
    stocking._after(chain(*bench.front_end.stages[: _place(bench.front_end, "log-mel")])).speech_transitions()
    for system in resolve_systems(systems) if systems else ():
        _front_end(stocking, system)
    return stocking.parts


def composed(model: "Model", wanted: Any) -> dict[str, Any]:
    """The model's fields that change."""
    (system,), own = resolve_systems([wanted]), model.recognizer
    require_no_oracle(system)
    if retrains(system):
        raise _needs_training(system.name)
    task = Task("none", 0, model.rate, model.vocabulary, {}, (), {}, {})
    bench = _Stocked(task, Preset(), chain(own.front_end), None, Progress(False), 0, own.hmm, model._parts, system.name)  # type: ignore[arg-type]
    front_end, adapters = _front_end(bench, system), list(model.adapters)
    for stage in system.stages:
        if stage.at == "hmm":
            bench = dataclasses.replace(bench, _hmm=checked(stage.build(bench, **stage.first_settings), HMM, system))
        elif stage.at == "adaptation":
            adapters.append(checked(stage.build(bench, **stage.first_settings), Adapter, system))
    return {
        "recognizer": dataclasses.replace(own, front_end=front_end, hmm=bench.hmm),
        "system": f"{model.system}+{system.name}",
        "adapters": tuple(adapters),
        "record": {"first_penalty": float(own.penalty), **model.record},
    }


def require_no_oracle(system: System) -> None:
    if "oracle" in system.name:
        raise InputError(f"{system.name} needs the true speech, noise or words; run it with jaxasr benchmark")


def _front_end(bench: Workbench, system: System) -> Transform:
    front_end = bench.front_end
    for stage in sorted(system.stages, key=lambda stage: POINTS.index(stage.at)):
        if stage.at not in ("hmm", "adaptation"):
            place = _place(front_end, stage.at)
            head = chain(*front_end.stages[:place])
            built = checked(stage.build(bench._after(head), **stage.first_settings), Transform, system)
            front_end = chain(head, built, *front_end.stages[place:])
    return front_end


def _place(front_end: Any, point: str) -> int:
    following = (index for index, stage in enumerate(front_end.stages) if isinstance(stage, _BEFORE.get(point, ())))
    return next(following, len(front_end))


def _needs_training(name: str) -> InputError:
    return InputError(f"{name} needs training data, which a model does not hold; use jaxasr train --system {name}")
