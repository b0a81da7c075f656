"""Speech recognition in noise, in JAX.

The public API is what each package lists in `__all__`. Names load on first use, so that the command line
starts without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxasr.core._errors import InputError

if TYPE_CHECKING:
    from jaxasr import (
        adapt,
        benchmark,
        data,
        decode,
        enhance,
        features,
        hmm,
        io,
        mixtures,
        models,
        nnet,
        ranges,
        recipes,
        scoring,
        systems,
    )
    from jaxasr.core._constrained import constrained
    from jaxasr.core._frames import Frames, waveform
    from jaxasr.core._iteration import iterate, sum_over
    from jaxasr.core._padding import stack
    from jaxasr.core._transform import Chain, Transform, chain
    from jaxasr.decode import Recognizer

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
    "constrained",
    "data",
    "decode",
    "enhance",
    "features",
    "hmm",
    "io",
    "iterate",
    "mixtures",
    "models",
    "nnet",
    "ranges",
    "recipes",
    "scoring",
    "stack",
    "sum_over",
    "systems",
    "waveform",
]

_HOMES = {
    "Chain": "core._transform",
    "Frames": "core._frames",
    "Recognizer": "decode",
    "Transform": "core._transform",
    "chain": "core._transform",
    "constrained": "core._constrained",
    "iterate": "core._iteration",
    "stack": "core._padding",
    "sum_over": "core._iteration",
    "waveform": "core._frames",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxasr.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxasr.{name}")
    raise AttributeError(f"module 'jaxasr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
