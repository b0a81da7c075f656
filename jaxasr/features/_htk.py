"""The qualifiers of an HTK parameter kind that act on the static features."""

import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._frames import Frames
from jaxasr.core._numerics import weighted_moments
from jaxasr.core._transform import Transform
from jaxasr.features._cepstra import log_energy


class HTKStatics(Transform):
    """Apply HTK's qualifiers `_0`, `_Z` and `_E` to the static features (HTK Book, sections 5.6 and 5.8).

    `io.read_hcopy` uses this stage to reproduce an HCopy configuration.

    Attributes:
        drop_last: Drop the last column, which is c0, as for an MFCC kind without `_0`.
        zero_mean: Subtract the utterance's mean from each column but the energy, as `_Z` does.
        energy: Append the log energy, as `_E` does.
        energy_scaling: HTK's ESCALE and SILFLOOR (in dB), to normalise the log energy as ENORMALISE does. With None the
            energy is not normalised.
    """

    accepts: ClassVar = ("mel", "log-mel", "cepstra")
    produces: ClassVar = "features"

    drop_last: bool = eqx.field(static=True)
    zero_mean: bool = eqx.field(static=True)
    energy: bool = eqx.field(static=True)
    energy_scaling: tuple[float, float] | None = eqx.field(static=True)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        values = frames.values[:, :-1] if self.drop_last else frames.values
        if self.zero_mean:
            values -= weighted_moments(values, frames.mask)[0]
        if not self.energy:
            return frames.replace(values=values)
        energy = log_energy(frames)
        if self.energy_scaling is not None:
            (scale, floor), top = self.energy_scaling, jnp.max(energy, where=frames.mask, initial=-1e9)
            energy = 1 - scale * jnp.minimum(top - energy, floor * math.log(10) / 10)
        return frames.replace(values=jnp.column_stack([values, energy]))
