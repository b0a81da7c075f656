"""The time-delay neural network: dilated convolutions along time, with residual connections."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._module import Module
from jaxasr.nnet._network import Dense, dropped
from jaxasr.nnet._pooling import pooled


class TDNN(Module):
    """A time-delay neural network (Peddinti, Povey and Khudanpur, 2015), which maps a sequence to a sequence.

    Each hidden layer normalises its input, splices the frames at −d, 0 and d, applies an affine map and a ReLU, and
    adds the result to its input. `Hybrid` with `context=0` makes an acoustic model of it.

    Args:
        inputs: The dimension of a frame.
        width: The number of units in each hidden layer.
        states: The number of scores for each frame.
        key: The source of the random initial weights.
        dilations: Each hidden layer's d, in its own frames.
        stride: The hidden layers take this many frames as one, which divides their cost by it.
        outputs: The size of the output layer, by default `states`. If it is larger, it is pooled as in `MLP`.
        dropout: The fraction of the hidden units that are dropped when the network is called with a key.

    Attributes:
        first: The layer from `stride` frames to the hidden units.
        layers: The hidden layers.
        last: The layer from the hidden units to the outputs of `stride` frames.

    Example:
        >>> network = nnet.TDNN(10, 16, 3, key=jax.random.key(0), dilations=(1, 2), stride=2)
        >>> network(jnp.zeros((25, 10))).shape, network.context
        ((25, 3), 7)
    """

    first: Dense
    layers: tuple[Dense, ...]
    last: Dense
    states: int = eqx.field(static=True)
    dilations: tuple[int, ...] = eqx.field(static=True)
    stride: int = eqx.field(static=True)
    dropout: float = eqx.field(static=True)

    def __init__(
        self,
        inputs: int,
        width: int,
        states: int,
        *,
        key: PRNGKeyArray,
        dilations: Sequence[int] = (1, 1, 2, 2, 4, 4),
        stride: int = 1,
        outputs: int | None = None,
        dropout: float = 0.0,
    ) -> None:
        outputs = states if outputs is None else outputs
        require_range("a TDNN's sizes, dilations and stride", (inputs, width, states, *dilations, stride), 1)
        require_range("the number of outputs", outputs, states)
        require_range("dropout", dropout, 0, 0.95)
        self.states, self.dilations, self.stride, self.dropout = states, tuple(dilations), stride, float(dropout)
        shapes = [(stride * inputs, width), *[(3 * width, width)] * len(dilations), (width, stride * outputs)]
        self.first, *layers, self.last = (
            Dense(jax.random.normal(jax.random.fold_in(key, index), shape) / shape[0] ** 0.5, jnp.zeros(shape[1]))
            for index, shape in enumerate(shapes)
        )
        self.layers = tuple(layers)

    @property
    def context(self) -> int:
        """The number of frames on each side that a frame's scores can depend on."""
        return self.stride * (sum(self.dilations) + 1) - 1

    def __call__(
        self,
        x: Float[Array, "time inputs"],
        key: PRNGKeyArray | None = None,
        *,
        mask: Bool[Array, " time"] | None = None,
    ) -> Float[Array, "time states"]:
        """Run the network on one sequence.

        Args:
            x: Consecutive frames, of shape (time, inputs).
            key: The source of the random draws for dropout, which is off without it.
            mask: False for padding, which changes no other frame's scores. Utterances may therefore share a sequence,
                if each starts at a multiple of `stride`, after `stride` × the largest dilation frames of padding.

        Returns:
            The scores, of shape (time, states).
        """
        if x.ndim != 2 or self.stride * x.shape[1] != len(self.first.weight):
            inputs = len(self.first.weight) // self.stride
            raise InputError(f"the network takes shape (time, {inputs}), not {x.shape}; use its own front end")
        time, spare = len(x), -len(x) % self.stride
        mask = jnp.pad(jnp.ones(time, bool) if mask is None else mask, (0, spare))[:, None]
        x = jnp.where(mask, jnp.pad(x, [(0, spare), (0, 0)]), 0)
        hidden, mask = self.first(x.reshape(-1, len(self.first.weight))), mask[:: self.stride]
        for index, (layer, dilation) in enumerate(zip(self.layers, self.dilations, strict=True)):
            change = jax.nn.relu(layer(_spliced(jnp.where(mask, _normalized(hidden), 0), dilation)))
            if key is not None and self.dropout:
                change = dropped(jax.random.fold_in(key, index), change, self.dropout)
            hidden += change
        return pooled(self.last(_normalized(hidden)).reshape(time + spare, -1)[:time], self.states)


def _normalized(rows: Array) -> Array:
    centred = rows - rows.mean(1, keepdims=True)
    return centred * jax.lax.rsqrt(jnp.square(centred).mean(1, keepdims=True) + 1e-5)


def _spliced(rows: Array, dilation: int) -> Array:
    padded = jnp.pad(rows, [(dilation, dilation), (0, 0)])
    return jnp.concatenate([padded[: len(rows)], rows, padded[2 * dilation :]], axis=1)
