"""From a system and its settings to a trained recogniser."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxasr.benchmark._acoustic import Trained
from jaxasr.benchmark._adaptation import Adapter
from jaxasr.benchmark._baseline import baseline_front_end, baseline_parts
from jaxasr.benchmark._gmm_chain import baseline
from jaxasr.benchmark._probe import probe
from jaxasr.benchmark._system import System
from jaxasr.benchmark._workbench import Workbench, is_oracle
from jaxasr.core._errors import InputError
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.decode import Recognizer
from jaxasr.hmm import HMM

Settings = Sequence[Mapping[str, Any]]
"""One mapping for each of a system's stages."""


def assemble(bench: Workbench, system: System, settings: Settings) -> tuple[Recognizer, list[Adapter]]:
    """The recogniser, with no insertion penalty yet, and what adapts it to the audio that it is tested on."""
    front_end, builders = front_end_of(bench, system, settings), functools.partial(_builders, system, settings)
    noisy = {"always": True, "never": False}.get(bench.task.training_noise, system.multi_condition)
    heard = front_end if noisy or retrains(system) else baseline_front_end(bench.task.rate)
    bench = dataclasses.replace(bench._after(heard), _copies=bench.preset.copies if noisy else 0)
    trained = checked(next(iter(builders("model")), baseline)(bench), Trained, system)
    bench = dataclasses.replace(
        bench._after(chain(heard, trained.front_end)), _hmm=trained.hmm, _topology=trained.topology
    )
    for build in builders("hmm"):
        if trained.speakers is not None:
            raise InputError(f"{system.name} would retrain a speaker-adapted model on unadapted speech; use lda-mllt")
        bench = dataclasses.replace(bench, _hmm=checked(build(bench), HMM, system))
    adapters = [checked(build(bench), Adapter, system) for build in builders("adaptation")]
    adapters = [*filter(None, [trained.speakers]), *sorted(adapters, key=lambda each: not each.replaces)]
    return Recognizer(chain(front_end, trained.front_end), bench.hmm, bench.topology), adapters


def front_end_of(bench: Workbench, system: System, settings: Settings) -> Chain:
    """The baseline's front end with the system's stages in their places. A user's own are tried on an utterance."""
    front_end, parts = chain(), baseline_parts(bench.task.rate)
    for point, leading_up in (parts if system.mean_subtraction else parts | {"normalized": chain()}).items():
        front_end = chain(front_end, leading_up)
        for build in _builders(system, settings, point):
            stage = checked(build(bench._after(front_end)), Transform, system)
            front_end = chain(stage) if is_oracle(stage) else chain(front_end, stage)
    probe(bench._after(front_end), system.name, any_width=retrains(system) or bench.task.training_noise == "always")
    return front_end


def checked(built: Any, kind: type, system: System) -> Any:
    if not isinstance(built, kind):
        raise InputError(f"a stage of {system.name} built {type(built).__name__}; make it return a {kind.__name__}")
    oracle = is_oracle(built) if isinstance(built, Transform) else isinstance(built, Adapter) and built.oracle
    if oracle and "oracle" not in system.name:
        raise InputError(f"{system.name} sees the true speech, noise or words; put 'oracle' in its name")
    return built


def _builders(system: System, settings: Settings, point: str) -> list[Callable[[Workbench], Any]]:
    pairs = zip(system.stages, settings, strict=True)
    return [functools.partial(stage.build, **own) for stage, own in pairs if stage.at == point]


def retrains(system: System) -> bool:
    own_model = any(stage.at == "model" for stage in system.stages)
    return own_model or system.retrain or system.multi_condition or not system.mean_subtraction
