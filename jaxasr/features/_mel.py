"""The mel filterbank and its logarithm."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.packing import packable
from jaxasr.core._checks import require_range
from jaxasr.core._elementary import finite_log
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, matmul
from jaxasr.core._ranges import NON_NEGATIVE, POSITIVE
from jaxasr.core._transform import Transform

MODES = ("htk", "kaldi")


@packable
class Mel(Transform):
    """A filterbank of triangular filters that are equally spaced on the mel scale (HTK Book, eq. 5.13).

    Args:
        rate: The sample rate of the audio in Hz.
        fft_size: The number of points in the FFT. The input has `fft_size // 2 + 1` bins.
        bands: The number of filters. Each must cover at least one bin.
        low: The lower edge of the first filter in Hz.
        high: The upper edge of the last filter in Hz. By default it is the Nyquist frequency.
        mode: `htk` or `kaldi`. They differ only at the two ends, where HTK drops the FFT bin nearest to each limit.

    Example:
        >>> features.Mel(8000, 256, bands=23).filters.shape
        (129, 23)
    """

    accepts: ClassVar = ("spectrum",)
    produces: ClassVar = "mel"

    filters: Annotated[Float[Array, "bins bands"], NON_NEGATIVE]

    def __init__(
        self,
        rate: float,
        fft_size: int,
        bands: int = 23,
        *,
        low: float = 0,
        high: float | None = None,
        mode: str = "htk",
    ) -> None:
        high = rate / 2 if high is None else high
        require_known("mode", mode, MODES)
        require_range("bands", bands, 1)
        require_range("low (in Hz)", low, 0)
        require_range("high (in Hz)", high, low, rate / 2, above=True)
        bins, spacing = np.arange(fft_size // 2 + 1), rate / fft_size
        centres, width = np.linspace(_mel(low), _mel(high), bands + 2, retstep=True)
        filters = np.maximum(1 - np.abs(_mel(bins * spacing)[:, None] - centres[1:-1]) / width, 0)
        if mode == "htk":
            filters[(bins <= int(low / spacing + 0.5)) | (bins >= int(high / spacing + 0.5))] = 0
        if empty := np.flatnonzero(filters.max(0) < 1e-9).tolist():
            raise InputError(
                f"mel bands {empty} of {bands} hold no bin of a {fft_size}-point FFT; "
                "use fewer bands or a longer window"
            )
        self.filters = as_float(filters)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        if (bins := frames.values.shape[1]) != len(self.filters):
            raise InputError(
                f"Mel was built for {len(self.filters)} bins, but the spectrum has {bins}; "
                f"give it fft_size={2 * (bins - 1)}"
            )
        return frames.replace(values=matmul(frames.values, self.filters))


@packable
class Log(Transform):
    """The natural logarithm of the mel filterbank's outputs, after flooring them.

    Attributes:
        floor: Smaller values are raised to this positive number. HTK's floor is 1, and Kaldi's is float32's epsilon.
    """

    accepts: ClassVar = ("mel",)
    produces: ClassVar = "log-mel"

    floor: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=1.0)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return frames.replace(values=finite_log(jnp.maximum(frames.values, self.floor)))


def _mel(hertz: float | np.ndarray) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)
