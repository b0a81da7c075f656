"""Cepstral coefficients, and frame energy as a feature."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.packing import packable
from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float, matmul
from jaxasr.core._transform import Transform
from jaxasr.features._mel import MODES


@packable
class Cepstra(Transform):
    """MFCCs from log-mel frames, by a discrete cosine transform and liftering (HTK Book, eq. 5.12 and 5.14).

    Args:
        bands: The number of mel bands in the input.
        count: The number of coefficients, including c0.
        lifter: The liftering parameter L, which scales coefficient n by 1 + (L / 2) sin(πn / L). Zero turns liftering
            off.
        energy: Replace c0 with the frame's log energy.
        mode: `htk` puts c0 last. `kaldi` puts it first, and scales it by 1/√2.

    Example:
        A flat spectrum has no coefficient but c0:

        >>> flat = jaxasr.Frames(jnp.ones((1, 8)), domain="log-mel")
        >>> [round(abs(value), 3) for value in features.Cepstra(8, 3)(flat).values[0].tolist()]
        [0.0, 0.0, 4.0]
    """

    accepts: ClassVar = ("log-mel",)
    produces: ClassVar = "cepstra"

    basis: Float[Array, "bands count"]
    energy_column: int | None = eqx.field(static=True)

    def __init__(
        self, bands: int = 23, count: int = 13, *, lifter: float = 22, energy: bool = False, mode: str = "htk"
    ) -> None:
        require_known("mode", mode, MODES)
        require_range("the number of cepstra", count, 1, bands)
        require_range("lifter", lifter, 0)
        order = np.arange(count)
        basis = np.sqrt(2 / bands) * np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, order))
        if lifter:
            basis *= 1 + lifter / 2 * np.sin(np.pi * order / lifter)
        if mode == "htk":
            basis = np.roll(basis, -1, axis=1)
        else:
            basis[:, 0] /= np.sqrt(2)
        self.basis = as_float(basis)
        self.energy_column = (count - 1 if mode == "htk" else 0) if energy else None

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        if (bands := frames.values.shape[1]) != len(self.basis):
            raise InputError(f"Cepstra was built for {len(self.basis)} bands, not {bands}; give it bands={bands}")
        cepstra = matmul(frames.values, self.basis)
        if self.energy_column is not None:
            cepstra = cepstra.at[:, self.energy_column].set(log_energy(frames))
        return frames.replace(values=cepstra)


@packable
class AppendEnergy(Transform):
    """Append each frame's energy, as `Framing` measured it, as a last column.

    The energy is linear for frames in the domain `mel`, and logarithmic in the other domains.
    """

    accepts: ClassVar = ("mel", "log-mel", "cepstra", "features")

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        energy = jnp.exp(log_energy(frames)) if frames.domain == "mel" else log_energy(frames)
        return frames.replace(values=jnp.column_stack([frames.values, energy]))


def log_energy(frames: Frames) -> Array:
    """Return each frame's log energy, or raise `InputError` if the frames carry none."""
    if frames.energy is None:
        raise InputError("these frames carry no energy; start the chain with Framing, or pass Frames(energy=...)")
    return frames.energy
