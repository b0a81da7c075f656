"""From a system and its settings to a trained recogniser."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxasr._errors import InputError
from jaxasr._recognizer import Recognizer
from jaxasr._transform import Chain, Transform, chain
from jaxasr.benchmark._acoustic import train_hmm
from jaxasr.benchmark._adaptation import Adapter
from jaxasr.benchmark._system import System
from jaxasr.benchmark._workbench import Workbench, is_oracle
from jaxasr.features import Deltas, Normalize, mfcc
from jaxasr.hmm import HMM

Settings = Sequence[Mapping[str, Any]]
"""One mapping for each of a system's stages."""

FEATURES: dict[str, Any] = {"mode": "htk", "bands": 23, "low": 64, "power": True}


def assemble(bench: Workbench, system: System, settings: Settings) -> tuple[Recognizer, list[Adapter]]:
    """The recogniser, with no insertion penalty yet, and what adapts it to the audio that it is tested on."""

    def builders(point: str) -> list[Callable[[Workbench], Any]]:
        pairs = zip(system.stages, settings, strict=True)
        return [functools.partial(stage.build, **own) for stage, own in pairs if stage.at == point]

    front_end = chain()
    for point, leading_up in _baseline(bench.task.rate).items():
        front_end = chain(front_end, leading_up)
        for build in builders(point):
            stage = checked(build(bench._after(front_end)), Transform, system)
            front_end = chain(stage) if is_oracle(stage) else chain(front_end, stage)
    heard = front_end if system.retrain or system.multi_condition else baseline_front_end(bench.task.rate)
    bench = dataclasses.replace(bench._after(heard), _copies=bench.preset.copies if system.multi_condition else 0)
    bench = dataclasses.replace(bench, _hmm=train_hmm(bench))
    for build in builders("hmm"):
        bench = dataclasses.replace(bench, _hmm=checked(build(bench), HMM, system))
    adapters = [checked(build(bench), Adapter, system) for build in builders("adaptation")]
    return Recognizer(front_end, bench.hmm, bench.topology), sorted(adapters, key=lambda each: not each.replaces)


def baseline_front_end(rate: int) -> Chain:
    return chain(*_baseline(rate).values())


def checked(built: Any, kind: type, system: System) -> Any:
    if not isinstance(built, kind):
        raise InputError(f"a stage of {system.name} built {type(built).__name__}; make it return a {kind.__name__}")
    oracle = is_oracle(built) if isinstance(built, Transform) else isinstance(built, Adapter) and built.oracle
    if oracle and "oracle" not in system.name:
        raise InputError(f"{system.name} sees the true speech, noise or words; put 'oracle' in its name")
    return built


def _baseline(rate: int) -> dict[str, Transform]:
    """The baseline's front end, by the point that each part leads up to."""
    framing, spectrum, mel, log, cepstra = mfcc(rate, **FEATURES).stages
    return {
        "waveform": chain(),
        "spectrum": chain(framing, spectrum),
        "mel": mel,
        "log-mel": log,
        "cepstra": cepstra,
        "normalized": Normalize(),
        "features": Deltas(),
    }
