"""The trained networks that come with jaxasr."""

import functools
import importlib.resources
from typing import Any

import jax
import numpy as np

from jaxasr.core._numerics import as_float
from jaxasr.enhance import NeuralMask, SpeechDetector
from jaxasr.io import keep_compiled_code
from jaxasr.models._storage import load_tree


def enhancer() -> NeuralMask:
    """The packaged wide-band enhancer, as a transform of the waveform. `enhanced` runs it on long recordings too."""
    return _widened("enhancer")


def speech_detector() -> SpeechDetector:
    """The packaged speech detector, as a transform of the waveform. `find_speech` turns its output into segments."""
    return _widened("speech-detector")


def packaged_model(name: str) -> Any:
    """A recogniser's matrices may be stored at half precision."""
    saved = packaged(name)
    widened = jax.tree.map(lambda leaf: as_float(leaf) if leaf.dtype == np.float16 else leaf, saved["recognizer"])
    return saved | {"recognizer": widened}


def packaged(name: str) -> Any:
    keep_compiled_code()
    with importlib.resources.as_file(importlib.resources.files("jaxasr.models") / f"{name}.safetensors") as file:
        return load_tree(file)


@functools.cache
def _widened(name: str) -> Any:
    """They are stored at half precision."""
    with jax.ensure_compile_time_eval():  # The first call may be under `jit`.
        return jax.tree.map(lambda leaf: as_float(np.asarray(leaf)), packaged(name))
