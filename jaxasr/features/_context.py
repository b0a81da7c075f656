"""Features from other frames. Deltas and splicing extend an utterance by repeating its first and last frames."""

import operator
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxasr.core._batches.packing import neighbours, packable
from jaxasr.core._batches.padding import end_frames
from jaxasr.core._checks import require_range
from jaxasr.core._errors import require_known
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.features._mel import MODES

_VECTORS = ("spectrum", "mel", "log-mel", "cepstra", "features")


@packable
class Deltas(Transform):
    """Append delta features, the regression coefficients over neighbouring frames (HTK Book, eq. 5.16).

    The output has `order + 1` times the input's dimension, with the static features first. If the frames have a
    `variance`, it is propagated as if the errors of all frames, including the repeated ones at the edges, were
    independent.

    Attributes:
        order: The highest order to append: 1 for deltas, and 2 for deltas and delta-deltas.
        window: The number of frames on each side that the regression covers.
        mode: `htk` or `kaldi`, which differ only near the ends of the utterance. HTK repeats the edge frames of each
            order before it computes the next, and Kaldi repeats only those of the input.

    Example:
        Away from its ends, a ramp has a delta of one:

        >>> ramp = jaxasr.Frames(jnp.arange(5.0)[:, None])
        >>> features.Deltas(order=1, window=1)(ramp).values[:, 1].tolist()
        [0.5, 1.0, 1.0, 1.0, 0.5]
    """

    accepts: ClassVar = _VECTORS
    produces: ClassVar = "features"
    carries_variance: ClassVar = True

    order: int = eqx.field(static=True, default=2)
    window: int = eqx.field(static=True, default=2)
    mode: str = eqx.field(static=True, default="htk")

    def __check_init__(self) -> None:
        require_known("mode", self.mode, MODES)
        require_range("the order of Deltas", self.order, 0)
        require_range("the window of Deltas", self.window, 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        slope = np.arange(-self.window, self.window + 1)
        slope = slope / np.square(slope).sum()
        columns, variances, taps = [frames.values], [frames.variance], np.ones(1)
        for _ in range(self.order):
            taps = np.convolve(taps, slope)
            source = (columns[-1], slope) if self.mode == "htk" else (frames.values, taps)
            columns.append(_filtered(frames, *source))
            variances.append(None if frames.variance is None else _filtered(frames, frames.variance, taps**2))
        variance = None if frames.variance is None else jnp.concatenate(variances, axis=1)  # type: ignore[arg-type]
        return frames.replace(values=jnp.concatenate(columns, axis=1), variance=variance)


@packable
class Splice(Transform):
    """Frame splicing: concatenate each frame with its neighbours, earliest first.

    The output has `left + 1 + right` times the input's dimension. For the SPLICE enhancement method, see
    `enhance.stereo`.

    Attributes:
        left: The number of earlier frames. Before the utterance starts, its first frame repeats.
        right: The number of later frames. After the utterance ends, its last frame repeats.

    Example:
        >>> features.Splice(1, 1)(jaxasr.Frames(jnp.array([[1.0], [2.0], [3.0]]))).values.tolist()
        [[1.0, 1.0, 2.0], [1.0, 2.0, 3.0], [2.0, 3.0, 3.0]]
    """

    accepts: ClassVar = _VECTORS
    produces: ClassVar = "features"

    left: int = eqx.field(static=True, default=4)
    right: int = eqx.field(static=True, default=4)

    def __check_init__(self) -> None:
        require_range("the context of Splice", (self.left, self.right), 0)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        shifts = neighbours(frames, frames.values, range(-self.left, self.right + 1))
        return frames.replace(values=jnp.concatenate(shifts, axis=1))


class AppendNoise(Transform):
    """Append an estimate of the noise to every frame, for noise-aware training (Seltzer, Yu and Wang, 2013).

    The estimate is the mean of the frames at the utterance's two ends.

    Attributes:
        columns: The number of leading columns to average, which should be the static features. By default it is all.
        noise_frames: The number of frames at each end.

    Example:
        >>> features.AppendNoise(noise_frames=1)(jaxasr.Frames(jnp.array([[1.0], [9.0], [3.0]]))).values.tolist()
        [[1.0, 2.0], [9.0, 2.0], [3.0, 2.0]]
    """

    accepts: ClassVar = _VECTORS
    produces: ClassVar = "features"

    columns: int | None = eqx.field(static=True, default=None)
    noise_frames: int = eqx.field(static=True, default=15)

    def __check_init__(self) -> None:
        require_range("noise_frames and columns", (self.noise_frames, 1 if self.columns is None else self.columns), 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noise = end_frames(frames, self.noise_frames)[:, : self.columns].mean(0)
        return frames.replace(values=jnp.concatenate([frames.values, jnp.tile(noise, (frames.capacity, 1))], axis=1))


def _filtered(frames: Frames, values: Array, taps: np.ndarray) -> Array:
    """The weighted sum of each frame's neighbours. The middle tap is the frame's own."""
    (used,) = np.nonzero(taps)
    first, *others = map(
        operator.mul, taps[used].tolist(), neighbours(frames, values, (used - len(taps) // 2).tolist())
    )
    return sum(others, first)
