"""Enhancement by NMF, with all the speech bases or with those of each frame's class."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.padding import end_frames
from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import FRACTION, NON_NEGATIVE
from jaxasr.core._transform import Transform
from jaxasr.enhance.nmf._dictionaries import Hard, Soft, by_class, require_spectra
from jaxasr.enhance.nmf._updates import TINY, Factors, Problem, plain
from jaxasr.enhance.nmf._windows import Windows

SELECTIONS = ("hard", "soft", "penalty")

_END_FRAMES = 20


class NMF(Transform):
    """Enhance mel frames by decomposing them into speech and noise with sparse NMF, and keeping the speech (eq. 1–2).

    By default the noise bases are learned from the utterance itself (eq. 6–8). The input is mel power with each frame's
    energy, as from `features.log_mel(rate, power=True)[:3]`.

    Attributes:
        windows: The conversion between mel frames and the windows that are decomposed.
        bases: The speech bases H_s, of shape (bases, rows) or (classes, bases, rows).
        noise: The reference noise bases N, of shape (noise bases, rows). By default they are two bases of ones.
        sparsity: λ for speech, the weight of the L1 penalty on its activations.
        noise_sparsity: λ for noise.
        pull: η, the weight of the noise prior, which keeps the noise bases near N. None keeps them fixed at N.
        ends: Whether to make two reference bases from the noise in the first and in the last frames of the utterance.
            They join `noise` if it is given, and otherwise replace the bases of ones.
        reconstruction: `direct` returns H_s U_s (eq. 2), and `mask` returns the input times speech / (speech + noise).
        floor: The output is at least this fraction of the input, before the exponent of `windows` is undone.
        solver: `plain`, `fast`, or another function with their signature.
        iterations: The number of updates that the solver makes.
        hop: Only the window around every `hop`th frame is decomposed. It is at most `windows.context` + 1.
        segment: Long audio is decomposed in segments of this many windows, each with separate noise bases, which bounds
            the memory.

    Example:
        >>> windows = enhance.nmf.Windows(jnp.ones(3), context=0, exponent=1.0)  # Two bands and the energy.
        >>> speech, noise = jnp.array([[1.0, 0.0, 1.0]]), jnp.array([[0.0, 1.0, 1.0]])
        >>> enhancer = enhance.nmf.NMF(windows, speech, noise, pull=None, reconstruction="mask", iterations=20)
        >>> mel = jaxasr.Frames(jnp.array([[4.0, 2.0]]), domain="mel", energy=jnp.log(jnp.array([6.0])))
        >>> enhancer(mel).values.round(2).tolist()  # The second band held only noise.
        [[4.0, 0.0]]
    """

    accepts: ClassVar = ("mel",)

    windows: Windows
    bases: Annotated[Float[Array, "classes bases rows"], NON_NEGATIVE] = eqx.field(converter=by_class)
    noise: Annotated[Float[Array, "noises rows"] | None, NON_NEGATIVE] = None
    sparsity: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.65, kw_only=True)
    noise_sparsity: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.5, kw_only=True)
    pull: Annotated[Setting | None, NON_NEGATIVE] = eqx.field(
        converter=lambda x: x if x is None else as_float(x), default=1.0, kw_only=True
    )
    ends: bool = eqx.field(static=True, default=False, kw_only=True)
    reconstruction: str = eqx.field(static=True, default="direct", kw_only=True)
    floor: Annotated[Setting, FRACTION] = eqx.field(converter=as_float, default=0.0, kw_only=True)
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
        require_range("hop", self.hop, 1, self.windows.context + 1)
        for name in "iterations", "segment":
            require_range(name, getattr(self, name), 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.enhance(frames)

    def problem(
        self, frames: Frames, posteriors: Float[Array, "time classes"] | None = None, selection: str = "hard"
    ) -> Problem:
        """Set up the whole utterance as one `Problem`, to which you can apply a solver and inspect the factors.

        Args:
            frames: The noisy mel utterance, with its energy.
            posteriors: Each frame's class posteriors, of shape (time, classes). Without them, all the bases are used.
            selection: How the posteriors select bases: `hard`, `soft` or `penalty`, as in `Selecting`.
        """
        centres = jnp.arange(0, frames.capacity, self.hop)
        return self._problem(frames.replace(values=self.windows.channels(frames)[0]), centres, posteriors, selection)

    def enhance(
        self, frames: Frames, posteriors: Float[Array, "time classes"] | None = None, selection: str = "hard"
    ) -> Frames:
        """Enhance one utterance, optionally with the speech bases selected by each frame's class.

        Args:
            frames: The noisy mel utterance, with its energy.
            posteriors: Each frame's class posteriors, of shape (time, classes). Without them, all the bases are used.
            selection: How the posteriors select bases: `hard`, `soft` or `penalty`, as in `Selecting`.

        Returns:
            The enhanced mel frames, with their enhanced energy.
        """
        channels, units = self.windows.channels(frames)
        count = -(-frames.capacity // self.hop)
        size, real = min(count, self.segment), -(-frames.length // self.hop)

        def add_segment(sums: Array, first: Array) -> tuple[Array, None]:
            # The last segment overlaps the one before, so that its noise bases are learned from as many windows.
            indices = jnp.minimum(first, jnp.maximum(real - size, 0)) + jnp.arange(size)
            problem = self._problem(frames.replace(values=channels), indices * self.hop, posteriors, selection)
            factors, new = self.solver(problem, self.iterations)[0], problem.weights * (indices >= first)
            sources = factors.speech(problem), factors.noise
            return sums + jnp.stack(
                [self.windows.overlap(x, indices * self.hop, new, len(channels)) for x in sources]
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
            gamma = posteriors[jnp.minimum(centres, jnp.maximum(channels.length - 1, 0))]
            if selection == "penalty":
                sparsity = sparsity * jnp.repeat(
                    2 - gamma / jnp.maximum(gamma.max(1, keepdims=True), TINY), self.bases.shape[1], 1
                )
            else:
                speech = Hard(speech, gamma.argmax(1)) if selection == "hard" else Soft(speech, gamma)  # type: ignore[assignment]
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
        end_bases = jnp.tile(spectra / spectra.mean(1, keepdims=True), 2 * self.windows.context + 1)
        return end_bases if self.noise is None else jnp.concatenate([self.noise, end_bases])
