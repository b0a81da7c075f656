"""From a system and its settings to a trained recogniser."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxasr._errors import InputError
from jaxasr._recognizer import Recognizer
from jaxasr._transform import Chain, Transform, chain
from jaxasr.benchmark._acoustic import topology, train_hmm
from jaxasr.benchmark._system import System
from jaxasr.benchmark._workbench import Workbench, is_oracle
from jaxasr.features import Deltas, Normalize, mfcc

Settings = Sequence[Mapping[str, Any]]
"""One mapping for each of a system's stages."""

FEATURES: dict[str, Any] = {"mode": "htk", "bands": 23, "low": 64, "power": True}


def assemble(bench: Workbench, system: System, settings: Settings) -> Recognizer:
    """The recogniser, with no insertion penalty yet."""
    front_end = chain()
    for point, leading_up in _baseline(bench.task.rate).items():
        front_end = chain(front_end, leading_up)
        for stage, own in zip(system.stages, settings, strict=True):
            if stage.at == point:
                front_end = _extended(front_end, stage.build(bench._after(front_end), **own), system)
    heard = front_end if system.retrain or system.multi_condition else baseline_front_end(bench.task.rate)
    return Recognizer(front_end, train_hmm(bench._after(heard), system.multi_condition), topology(bench))


def baseline_front_end(rate: int) -> Chain:
    return chain(*_baseline(rate).values())


def _extended(front_end: Chain, stage: Any, system: System) -> Chain:
    if not isinstance(stage, Transform):
        raise InputError(f"a stage of {system.name} built {type(stage).__name__}; make it return a Transform")
    if not is_oracle(stage):
        return chain(front_end, stage)
    if "oracle" not in system.name:
        raise InputError(f"{system.name} sees the speech and the noise apart; put 'oracle' in its name")
    return chain(stage)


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
