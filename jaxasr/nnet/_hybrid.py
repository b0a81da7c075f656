"""A network as an acoustic model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float
from jaxasr.features import Splice


class Hybrid(eqx.Module):
    """log p(x | state) = log p(state | x) − log p(state), up to a constant (Tachioka et al., 2016, eq. 2).

    `network` is any pytree that maps rows of 2 × `context` + 1 standardised frames to a score for each state. In
    training it is called with a key too. `rows` and `states` are training frames, which give the priors and the
    standardisation; gradients do not change those.
    """

    network: Any
    log_priors: Float[Array, " states"]
    mean: Float[Array, " dim"]
    deviation: Float[Array, " dim"]
    context: int = eqx.field(static=True)

    def __init__(
        self,
        network: Any,
        rows: Float[Array | np.ndarray, "rows dim"],
        states: Int[Array | np.ndarray, " rows"],
        num_states: int,
        context: int = 4,
    ) -> None:
        require_finite("the features", rows)
        require_range("the frames' states", states, 0, num_states - 1)
        require_range("context", context, 0)
        counts = np.bincount(np.asarray(states), minlength=num_states) + 1  # So that no prior is zero.
        self.network, self.context, self.log_priors = network, context, as_float(np.log(counts / counts.sum()))
        self.mean = as_float(np.mean(np.asarray(rows), 0, np.float64))
        self.deviation = as_float(np.maximum(np.asarray(rows).std(0, np.float64), 1e-6))

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Float[Array, "time states"]:
        spliced = Splice(self.context, self.context)(frames).values
        return self.log_posteriors(spliced, key) - jax.lax.stop_gradient(self.log_priors)

    def log_posteriors(
        self, spliced: Float[Array, "rows inputs"], key: PRNGKeyArray | None = None
    ) -> Float[Array, "rows states"]:
        """log p(state | x), for frames that are spliced already (eq. 3)."""
        mean, deviation = (jnp.tile(own, 2 * self.context + 1) for own in (self.mean, self.deviation))
        if spliced.shape[-1] != len(mean):
            raise InputError(f"the network is for frames of {len(self.mean)} values; use its own front end")
        x = (spliced - jax.lax.stop_gradient(mean)) / jax.lax.stop_gradient(deviation)
        scores = self.network(x) if key is None else self.network(x, key)
        if scores.shape != (wanted := (len(x), len(self.log_priors))):
            raise InputError(f"the network gave shape {scores.shape}, not {wanted}; give it an output for each state")
        return jax.nn.log_softmax(scores)
