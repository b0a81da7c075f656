"""The named systems. Each is one entry."""

import functools
import operator
from collections.abc import Mapping
from types import MappingProxyType

from jaxasr.benchmark import (
    _best_systems,
    _hybrid_systems,
    _learned_systems,
    _model_systems,
    _nmf_systems,
    _stereo_systems,
    _tracking_systems,
)
from jaxasr.benchmark._system import Stage, System
from jaxasr.core._errors import require_known
from jaxasr.enhance import VTS, SpectralSubtraction
from jaxasr.features import Normalize

_ENTRIES = (
    System("baseline", "MFCC with deltas and mean subtraction; whole-word GMM-HMMs trained on clean speech"),
    System("multi", "multi-condition training, on clean speech and set A's training noise", multi_condition=True),
    System(
        "cmvn",
        "mean and variance normalisation of each utterance",
        [Stage("features", lambda bench: Normalize(variance=True))],
        retrain=True,
    ),
    System(
        "subtraction",
        "spectral subtraction of the noise in the first frames",
        [
            Stage(
                "spectrum",
                lambda bench, **settings: SpectralSubtraction(**settings),
                {"factor": (1.0, 2.0), "floor": (0.1, 0.3), "noise_frames": (20, 10)},
            )
        ],
    ),
    System(
        "vts",
        "VTS-MMSE estimate of clean speech, with static noise from the first frames",
        [
            Stage(
                "log-mel",
                lambda bench, **settings: VTS(bench.speech_model(), **settings),
                {"noise_frames": (20, 10), "variance_floor": (0.5, 0.01, 1.0)},
            )
        ],
    ),
    *_tracking_systems.ENTRIES,
    *_nmf_systems.ENTRIES,
    *_stereo_systems.ENTRIES,
    *_model_systems.ENTRIES,
    *_hybrid_systems.ENTRIES,
    *_learned_systems.ENTRIES,
    *_best_systems.ENTRIES,
)

SYSTEMS: Mapping[str, System] = MappingProxyType({entry.name: entry for entry in _ENTRIES})


def system(name: str) -> System:
    """The system of that name. `a+b` composes two."""
    parts = [part.strip() for part in name.split("+")]
    for part in parts:
        require_known("system", part, SYSTEMS)
    return functools.reduce(operator.add, (SYSTEMS[part] for part in parts))
