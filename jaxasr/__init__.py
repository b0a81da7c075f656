"""Speech recognition in noise, in JAX.

The public API is what each package lists in `__all__`. Names load on first use, so that the command line
starts without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxasr._errors import InputError

if TYPE_CHECKING:
    from jaxasr import adapt, benchmark, data, enhance, features, hmm, io, mixtures, models, nnet
    from jaxasr._frames import Frames, waveform
    from jaxasr._iteration import iterate, sum_over
    from jaxasr._padding import stack
    from jaxasr._recognizer import Recognizer
    from jaxasr._transform import Chain, Transform, chain

__version__ = "0.1.0"

__all__ = [
    "Chain",
    "Frames",
    "InputError",
    "Recognizer",
    "Transform",
    "adapt",
    "benchmark",
    "chain",
    "data",
    "enhance",
    "features",
    "hmm",
    "io",
    "iterate",
    "mixtures",
    "models",
    "nnet",
    "stack",
    "sum_over",
    "waveform",
]

_HOMES = {
    "Chain": "_transform",
    "Frames": "_frames",
    "Recognizer": "_recognizer",
    "Transform": "_transform",
    "chain": "_transform",
    "iterate": "_iteration",
    "stack": "_padding",
    "sum_over": "_iteration",
    "waveform": "_frames",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxasr.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxasr.{name}")
    raise AttributeError(f"module 'jaxasr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
