"""A room's binaural impulse responses, and the convolution of speech and noise with them."""

import dataclasses
import io
from collections.abc import Sequence

import numpy as np
import scipy

from jaxasr.core._errors import InputError

_NEAREST_NOISE = 15  # Degrees from the talker.
_LEAD = 16  # Samples that are kept before the direct sound.


@dataclasses.dataclass(frozen=True, eq=False)
class Room:
    """Impulse responses of shape (azimuths, samples, 2), with the delay before the direct path trimmed."""

    responses: np.ndarray
    azimuths: np.ndarray
    """In degrees from straight ahead, where the talker is."""

    def talker(self, samples: np.ndarray) -> np.ndarray:
        """Reverberate speech to shape (samples, 2), keeping its length and timing so that its alignment holds."""
        response = self.responses[np.abs(self.azimuths).argmin()]
        return scipy.signal.fftconvolve(samples[:, None], response, axes=0)[_LEAD : _LEAD + len(samples)]

    def noises(self, sources: Sequence[np.ndarray], random: np.random.Generator) -> list[np.ndarray]:
        """Reverberate each source from a different azimuth. The first `tail` samples, the build-up, are dropped."""
        places = random.choice(np.flatnonzero(np.abs(self.azimuths) >= _NEAREST_NOISE), len(sources), replace=False)
        pairs = zip(sources, self.responses[places], strict=True)
        return [scipy.signal.fftconvolve(source[:, None], response, "valid", axes=0) for source, response in pairs]

    @property
    def tail(self) -> int:
        return self.responses.shape[1] - 1


def read_sofa(content: bytes, name: str, rate: int, cure: str) -> Room:
    """Read binaural impulse responses from the content of a SOFA file (AES69), which is HDF5."""
    import h5py  # Late, because only this task needs it.

    try:
        with h5py.File(io.BytesIO(content)) as file:
            responses, azimuths = file["Data.IR"][:].transpose(0, 2, 1), file["SourcePosition"][:, 0]
            if file["Data.SamplingRate"][0] != rate or responses.shape[2] != 2 or not np.isfinite(responses).all():
                raise ValueError
    except (OSError, KeyError, ValueError):
        raise InputError(f"{name} does not hold binaural responses at {rate} Hz; {cure}") from None
    azimuths = (azimuths + 180) % 360 - 180
    direct = np.abs(responses[np.abs(azimuths).argmin()]).sum(1).argmax()
    return Room(responses[:, direct - _LEAD :].astype(np.float32), azimuths)
