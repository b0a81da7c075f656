"""Enhancement by NMF, with all the speech bases or with those of each frame's class."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._padding import end_frames
from jaxasr.core._transform import Transform
from jaxasr.enhance.nmf._dictionaries import Hard, Soft, by_class, require_spectra
from jaxasr.enhance.nmf._updates import TINY, Factors, Problem, plain
from jaxasr.enhance.nmf._windows import Windows

SELECTIONS = ("hard", "soft", "penalty")

_END_FRAMES = 20


class NMF(Transform):
    """Decompose `windows` of mel power into speech and noise, and keep the speech (eq. 1–2).

    - `noise` holds the reference N, by default two bases of ones. `pull` is η; None keeps the noise bases fixed.
      With `ends`, two more bases start from the noise of the first and of the last frames.
    - `reconstruction` is `direct` (eq. 2), or `mask`: the input times speech / (speech + noise), at least `floor`.
    - `solver` is `plain`, `fast`, or a function like them. Only every `hop`th window is decomposed.
    - Each `segment` of that many windows has noise bases of its own, which bounds the memory.
    """

    accepts: ClassVar = ("mel",)

    windows: Windows
    bases: Float[Array, "classes bases rows"] = eqx.field(converter=by_class)
    noise: Float[Array, "noises rows"] | None = None
    sparsity: Setting = eqx.field(converter=as_float, default=0.65, kw_only=True)
    noise_sparsity: Setting = eqx.field(converter=as_float, default=0.5, kw_only=True)
    pull: Setting | None = eqx.field(converter=lambda x: x if x is None else as_float(x), default=1.0, kw_only=True)
    ends: bool = eqx.field(static=True, default=False, kw_only=True)
    reconstruction: str = eqx.field(static=True, default="direct", kw_only=True)
    floor: Setting = eqx.field(converter=as_float, default=0.0, kw_only=True)
    solver: Callable[[Problem, int], tuple[Factors, Array]] = eqx.field(static=True, default=plain, kw_only=True)
    iterations: int = eqx.field(static=True, default=200, kw_only=True)
    hop: int = eqx.field(static=True, default=1, kw_only=True)
    segment: int = eqx.field(static=True, default=1000, kw_only=True)

    def __check_init__(self) -> None:
        for name, bases in ("bases", self.bases), ("noise bases", self.noise):
            if bases is not None and (bases.ndim < 2 or bases.shape[-1] != self.windows.rows):
                raise InputError(f"the {name} have shape {bases.shape}, but the windows have {self.windows.rows} rows")
        if self.noise is not None:
            require_spectra("the noise bases", self.noise)
        require_known("reconstruction", self.reconstruction, ("direct", "mask"))
        require_range("floor", self.floor, 0, 1)
        require_range("hop", self.hop, 1, self.windows.context + 1)
        for name in "sparsity", "noise_sparsity", *["pull"] * (self.pull is not None):
            require_range(name, getattr(self, name), 0)
        for name in "iterations", "segment":
            require_range(name, getattr(self, name), 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.enhance(frames)

    def problem(
        self, frames: Frames, posteriors: Float[Array, "time classes"] | None = None, selection: str = "hard"
    ) -> Problem:
        """The whole utterance as one problem, for a look at its factors."""
        centres = jnp.arange(0, frames.capacity, self.hop)
        return self._problem(frames.replace(values=self.windows.channels(frames)[0]), centres, posteriors, selection)

    def enhance(
        self, frames: Frames, posteriors: Float[Array, "time classes"] | None = None, selection: str = "hard"
    ) -> Frames:
        """With each frame's `posteriors`, select bases by class: see `Selecting`."""
        channels, units = self.windows.channels(frames)
        count = -(-frames.capacity // self.hop)
        size, real = min(count, self.segment), -(-frames.length // self.hop)

        def add_segment(sums: Array, first: Array) -> tuple[Array, None]:
            # The last segment reaches back, so that its noise bases see as much as the others'.
            indices = jnp.minimum(first, jnp.maximum(real - size, 0)) + jnp.arange(size)
            problem = self._problem(frames.replace(values=channels), indices * self.hop, posteriors, selection)
            factors, new = self.solver(problem, self.iterations)[0], problem.weights * (indices >= first)
            parts = factors.speech(problem), factors.noise
            return sums + jnp.stack(
                [self.windows.overlap(x, indices * self.hop, new, len(channels)) for x in parts]
            ), None

        empty = jnp.zeros((2, len(channels), channels.shape[1] + 1), channels.dtype)
        sums = jax.lax.scan(jax.checkpoint(add_segment), empty, jnp.arange(0, count, max(size, 1)))[0]
        speech, noise = sums[..., :-1] / jnp.maximum(sums[..., -1:], TINY)
        if self.reconstruction == "mask":
            speech = channels * speech / jnp.maximum(speech + noise, TINY)
        return self.windows.restore(frames, jnp.maximum(speech, self.floor * channels), units).masked()

    def _problem(self, channels: Frames, centres: Array, posteriors: Array | None, selection: str) -> Problem:
        require_known("selection", selection, SELECTIONS)
        speech, sparsity = self.bases, self.sparsity
        if posteriors is not None:
            if posteriors.shape != (wanted := (channels.capacity, len(self.bases))):
                raise InputError(
                    f"for these frames and bases, posteriors must have shape {wanted}, not {posteriors.shape}"
                )
            own = posteriors[jnp.minimum(centres, jnp.maximum(channels.length - 1, 0))]
            if selection == "penalty":
                sparsity = sparsity * jnp.repeat(
                    2 - own / jnp.maximum(own.max(1, keepdims=True), TINY), self.bases.shape[1], 1
                )
            else:
                speech = Hard(speech, own.argmax(1)) if selection == "hard" else Soft(speech, own)  # type: ignore[assignment]
        return Problem(
            self.windows.around(channels.values, channels.length, centres),
            speech,
            self._reference(channels),
            sparsity=sparsity,
            noise_sparsity=self.noise_sparsity,
            pull=self.pull,
            weights=self.hop * (centres < channels.length),  # So that η means the same at any hop.
        )

    def _reference(self, channels: Frames) -> Array:
        if not self.ends:
            return jnp.ones((2, self.windows.rows)) if self.noise is None else self.noise
        spectra = end_frames(channels, _END_FRAMES).reshape(2, _END_FRAMES, -1).mean(1) + 1e-6
        own = jnp.tile(spectra / spectra.mean(1, keepdims=True), 2 * self.windows.context + 1)
        return own if self.noise is None else jnp.concatenate([self.noise, own])
