"""Speech recognition in noise, in JAX.

The public API is what each package lists in `__all__`. Names load on first use, so that the command line
starts without importing JAX.
"""

from typing import TYPE_CHECKING

from jaxasr.core._errors import InputError
from jaxasr.core._lazy import import_on_first_use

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
    from jaxasr.core._batches.padding import stack
    from jaxasr.core._constrained import constrained
    from jaxasr.core._frames import Frames, waveform
    from jaxasr.core._iteration import iterate, sum_over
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

__getattr__, __dir__ = import_on_first_use(__name__)
