"""Features from other frames. Deltas and splicing extend an utterance by repeating its first and last frames."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import require_known
from jaxasr.core._frames import Frames
from jaxasr.core._padding import end_frames
from jaxasr.core._transform import Transform
from jaxasr.features._mel import MODES

_VECTORS = ("spectrum", "mel", "log-mel", "cepstra", "features")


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
        columns, margin = [frames.values], self.order * self.window
        extended = _extend(frames.values, frames.length, margin, margin)
        for _ in range(self.order):
            extended, margin = self._slope(extended), margin - self.window
            columns.append(extended[margin : margin + frames.capacity])
            if self.mode == "htk":
                extended = _extend(columns[-1], frames.length, margin, margin)
        variance = None if frames.variance is None else self._variance(frames.variance, frames.length)
        return frames.replace(values=jnp.concatenate(columns, axis=1), variance=variance)

    def _variance(self, static: Array, length: Array) -> Array:
        lags, taps, columns = np.arange(-self.window, self.window + 1), np.ones(1), [static]
        for order in range(1, self.order + 1):
            taps = np.convolve(taps, lags / (lags**2).sum())
            extended = _extend(static, length, order * self.window, order * self.window)
            terms = [float(tap) ** 2 * extended[start : start + len(static)] for start, tap in enumerate(taps)]
            columns.append(sum(terms[1:], terms[0]))
        return jnp.concatenate(columns, axis=1)

    def _slope(self, values: Array) -> Array:
        lags, count = range(-self.window, self.window + 1), len(values) - 2 * self.window
        terms = [lag * values[start : start + count] for start, lag in enumerate(lags) if lag]
        return sum(terms[1:], terms[0]) / sum(lag**2 for lag in lags)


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
        extended = _extend(frames.values, frames.length, self.left, self.right)
        shifts = [extended[start : start + frames.capacity] for start in range(self.left + self.right + 1)]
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


def _extend(values: Array, length: Array, before: int, after: int) -> Array:
    """Add `before` copies of the first frame, and fill the padding and `after` more rows with the last real frame."""
    return values[jnp.clip(jnp.arange(-before, len(values) + after), 0, jnp.maximum(length - 1, 0))]
