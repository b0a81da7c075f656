"""The benchmark's speech and noise, and the tools to mix and batch them."""

from jaxasr.data._batching import map_frames, training_batches
from jaxasr.data._demo import synthetic_digits
from jaxasr.data._digits import digits
from jaxasr.data._download import download
from jaxasr.data._export import export
from jaxasr.data._levels import active_level, mix
from jaxasr.data._task import Condition, Task, Utterance

__all__ = [
    "Condition",
    "Task",
    "Utterance",
    "active_level",
    "digits",
    "download",
    "export",
    "map_frames",
    "mix",
    "synthetic_digits",
    "training_batches",
]
