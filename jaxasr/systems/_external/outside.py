"""Enhancers and recognisers from outside JAX: plain functions of NumPy audio, which run on the host."""

import dataclasses
import traceback
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._transform import Transform, chain
from jaxasr.core._trees import Digested
from jaxasr.data import Task, Utterance

Function = Callable[[np.ndarray, int], Any]


@dataclasses.dataclass(frozen=True)
class Outside(Digested):
    """A user's function. Its answers are checked, and its failures name the audio."""

    name: str
    function: Function = dataclasses.field(hash=False)
    version: str | int | None = None
    _token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex, repr=False)

    @property
    def digest(self) -> str:  # type: ignore[override]
        return repr((self.name, self.version)) if self.lasts else self._token

    @property
    def lasts(self) -> bool:  # type: ignore[override]
        return self.version is not None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"{self.name} needs a function of (samples, rate), not {self.function!r}")
        if not isinstance(self.version, str | int | float | None):
            raise InputError(f"{self.name}'s version is {self.version!r}; give a string or a number")

    def __str__(self) -> str:
        return self.name

    def answer(self, samples: np.ndarray, rate: float, where: str) -> Any:
        try:
            found = self.function(np.array(samples, np.float32), round(rate))  # A copy, since it may write to it.
            return np.asarray(found) if hasattr(found, "__array__") and not isinstance(found, str) else found
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            what = f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
            raise InputError(f"{self.name} failed on {where} with {' '.join(what.split())}") from error

    def samples(self, samples: np.ndarray, rate: float, where: str) -> np.ndarray:
        found = self.answer(samples, rate, where)
        found = np.asarray(found) if isinstance(found, list) else found
        if not isinstance(found, np.ndarray) or found.dtype.kind != "f":
            kind = f"samples of type {found.dtype}" if isinstance(found, np.ndarray) else type(found).__name__
            raise InputError(f"{self.name} returned {kind} for {where}; return only the samples, as floats in ±1")
        if found.squeeze().shape != samples.shape:
            raise InputError(
                f"{self.name} returned shape {found.shape} for the {len(samples)} samples of {where}; "
                "return one channel at the same rate, trimmed or padded to the same length"
            )
        if not np.isfinite(found := found.reshape(-1).astype(np.float32)).all():
            raise InputError(f"{self.name} returned NaN or infinity for {where}; check its logarithms and divisions")
        return found

    def text(self, samples: np.ndarray, rate: float, where: str) -> str:
        if not isinstance(found := self.answer(samples, rate, where), str):
            raise InputError(f"{self.name} returned {type(found).__name__} for {where}; return the words as one string")
        return found


class OutsideEnhancer(Transform):
    """The benchmark calls its function directly. Anywhere else JAX calls back to the host, so it has no gradient."""

    accepts = ("waveform",)

    outside: Outside = eqx.field(static=True)

    def on(self, audio: Frames, utterance: Utterance) -> Frames:
        return Frames(
            self.outside.samples(audio.unpadded(), audio.rate, named(utterance)), None, "waveform", audio.rate
        )

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        rate = frames.rate

        def enhanced(values: Any, length: Any) -> np.ndarray:
            real = np.asarray(values)[: int(length)]
            found = self.outside.samples(real, rate, "the audio") if len(real) else real  # A batch has empty rows.
            return np.pad(found, (0, len(values) - len(real))).astype(values.dtype)

        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(frames)):
            return frames.replace(values=enhanced(frames.values, frames.length))
        like = jax.ShapeDtypeStruct(frames.values.shape, frames.values.dtype)
        return frames.replace(
            values=jax.pure_callback(enhanced, like, frames.values, frames.length, vmap_method="sequential")
        )


class OutsideRecognizer(Module):
    """It stands where a `Recognizer` would. The front end's enhancers filter the audio that its function is given."""

    front_end: Transform
    outside: Outside = eqx.field(static=True)
    penalty: float = 0.0


def is_outside(recognizer: Any) -> bool:
    """Whether any of it runs on the host."""
    return any(
        isinstance(part, OutsideEnhancer | OutsideRecognizer)
        for part in (recognizer, *chain(recognizer.front_end).stages)
    )


def named(utterance: Utterance) -> str:
    return f"utterance {utterance.id}" + f" in {utterance.condition.name}" * (utterance.condition.snr is not None)


@dataclasses.dataclass(frozen=True)
class ExternalStage:
    """The `build` of an outside stage. It first tries the function on noisy speech, which names a mistake early."""

    outside: Outside
    check: Callable[..., Any]

    def __call__(self, context: Any) -> OutsideEnhancer | OutsideRecognizer:
        outside = self.outside
        if isinstance(context.task, Task):
            context.cache.hold(("outside", outside), lambda: self._try(context.task.limited(1)), lambda _: 0)
        return OutsideRecognizer(context.front_end, outside) if self.check is Outside.text else OutsideEnhancer(outside)

    def _try(self, task: Task) -> None:
        noisiest = min(task.conditions("dev"), key=lambda one: np.inf if one.snr is None else one.snr)
        (one,) = task.utterances("dev", noisiest)
        self.check(self.outside, one.audio.values, one.rate, named(one))
