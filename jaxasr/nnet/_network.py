"""The feed-forward network (Tachioka et al., 2016, eq. 1, 3 and 8).

Its matrix products may round to bfloat16: by default on a TPU, and on any device if JAX is configured for it.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._module import Module
from jaxasr.core._rounding import layer_product
from jaxasr.nnet._pooling import pooled, pooled_in_tiles

ACTIVATIONS: Mapping[str, Callable[[Array], Array]] = MappingProxyType(
    {"sigmoid": jax.nn.sigmoid, "tanh": jnp.tanh, "relu": jax.nn.relu, "gelu": jax.nn.gelu, "silu": jax.nn.silu}
)


class Dense(Module):
    """An affine layer, x A + b.

    Attributes:
        weight: A, of shape (inputs, outputs). It is the transpose of the paper's matrix, so that frames are rows.
        bias: b, of shape (outputs,).
    """

    weight: Float[Array, "inputs outputs"]
    bias: Float[Array, " outputs"]

    def __call__(self, x: Float[Array, "*rows inputs"]) -> Float[Array, "*rows outputs"]:
        """Apply the layer, which gives an array of shape (..., outputs).

        Args:
            x: The input, of shape (..., inputs).
        """
        return layer_product(x, self.weight) + self.bias


class LowRank(Module):
    """A factorised layer: two affine layers with no nonlinearity between them (Tachioka et al., 2016, eq. 8).

    Attributes:
        first: The layer from the inputs to a bottleneck as wide as the rank.
        second: The layer from the bottleneck to the outputs.
    """

    first: Dense
    second: Dense

    def __call__(self, x: Float[Array, "*rows inputs"]) -> Float[Array, "*rows outputs"]:
        """Apply both layers, which gives an array of shape (..., outputs).

        Args:
            x: The input, of shape (..., inputs).
        """
        return self.second(self.first(x))


class MLP(Module):
    """A feed-forward network from spliced frames to a score for each HMM state (Tachioka et al., 2016, eq. 1 and 3).

    The softmax of the scores is the posterior of the states. `Hybrid` makes an acoustic model of it.

    Args:
        inputs: The size of the input, which is the features' dimension times the number of spliced frames.
        hidden: The number of units in each hidden layer.
        states: The number of HMM states.
        key: The source of the random initial weights.
        outputs: The size of the output layer, by default `states`. If it is larger, output j is pooled into state j mod
            `states` by a log-sum-exp, as the Gaussians of a mixture are.
        activation: The hidden units' nonlinearity, one of `ACTIVATIONS`: `sigmoid`, `tanh`, `relu`, `gelu` or `silu`.
        dropout: The fraction of the hidden units that are dropped when the network is called with a key.

    Attributes:
        layers: The `Dense` or `LowRank` layers, from the input to the output.

    Example:
        >>> network = nnet.MLP(10, [20], 3, key=jax.random.key(0), outputs=30)
        >>> network(jnp.zeros((5, 10))).shape  # The 30 outputs are pooled into 3 states.
        (5, 3)
    """

    layers: tuple[Dense | LowRank, ...]
    states: int = eqx.field(static=True)
    activation: str = eqx.field(static=True)
    dropout: float = eqx.field(static=True)

    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int],
        states: int,
        *,
        key: PRNGKeyArray,
        outputs: int | None = None,
        activation: str = "sigmoid",
        dropout: float = 0.0,
    ) -> None:
        sizes = (inputs, *hidden, states if outputs is None else outputs)
        require_known("activation", activation, ACTIVATIONS)
        require_range("a layer's size", (*sizes, states), 1)
        require_range("the number of outputs", sizes[-1], states)
        require_range("dropout", dropout, 0, 0.95)
        self.states, self.activation, self.dropout = states, activation, float(dropout)
        self.layers = tuple(
            self._new_layer(jax.random.fold_in(key, index), *shape, hidden=0 < index < len(hidden))
            for index, shape in enumerate(itertools.pairwise(sizes))
        )

    def __call__(self, x: Float[Array, "rows inputs"], key: PRNGKeyArray | None = None) -> Float[Array, "rows states"]:
        """Run the network.

        Args:
            x: The spliced frames, of shape (frames, inputs).
            key: The source of the random draws for dropout, which is off without it.

        Returns:
            The unnormalised log posteriors, of shape (frames, states).
        """
        if x.shape[-1] != (inputs := shape_of(self.layers[0])[0]):
            raise InputError(f"the network takes {inputs} inputs, not {x.shape[-1]}; use its own front end and context")
        for index, layer in enumerate(self.layers[:-1]):
            x = ACTIVATIONS[self.activation](layer(x))
            if key is not None and self.dropout:
                x = dropped(jax.random.fold_in(key, index), x, self.dropout)
        last = self.layers[-1]
        # Tiles pay where pooling makes the result smaller than the layer's output.
        if isinstance(last, Dense | LowRank) and (outputs := shape_of(last)[1]) > self.states and x.ndim == 2:
            return pooled_in_tiles(last, x, outputs, self.states)
        return pooled(last(x), self.states)

    def grown(self, key: PRNGKeyArray) -> Self:
        """Add a hidden layer, for layer-wise discriminative pre-training.

        Args:
            key: The source of the random initial weights of the new layers.

        Returns:
            A copy whose output layer is replaced by a new hidden layer, as wide as the last, and a new output layer.
        """
        (width, outputs), keys = shape_of(self.layers[-1]), jax.random.split(key)
        new = (
            self._new_layer(keys[0], width, width, hidden=True),
            self._new_layer(keys[1], width, outputs, hidden=False),
        )
        return eqx.tree_at(lambda network: network.layers, self, (*self.layers[:-1], *new))

    def _new_layer(self, key: PRNGKeyArray, inputs: int, outputs: int, *, hidden: bool) -> Dense:
        """A layer with random weights.

        A sigmoid has a slope of a quarter and a mean of a half, so a layer between two sigmoid layers gets weights four
        times as large, and a bias that cancels that mean.
        """
        sigmoid = hidden and self.activation == "sigmoid"
        weight = jax.random.normal(key, (inputs, outputs)) * (4 if sigmoid else 1) / inputs**0.5
        return Dense(weight, -0.5 * sigmoid * weight.sum(0))


def count_parameters(model: Any) -> int:
    """Count the floating-point numbers in a model's arrays.

    Args:
        model: Any pytree. For a `Hybrid` the count includes its priors and normalisation, so give its `network` to
            count only the weights and biases.
    """
    return sum(leaf.size for leaf in jax.tree.leaves(model) if eqx.is_inexact_array(leaf))


def shape_of(layer: Dense | LowRank) -> tuple[int, int]:
    first, last = (layer.first, layer.second) if isinstance(layer, LowRank) else (layer, layer)
    return first.weight.shape[0], last.weight.shape[1]


def dropped(key: PRNGKeyArray, x: Array, share: float) -> Array:
    """Apply dropout. Each unit draws a byte, which is a quarter of the work of drawing a float."""
    words = jax.random.bits(key, (*x.shape[:-1], 1, -(-x.shape[-1] // 4)), jnp.uint32)
    draws = ((words >> jnp.arange(0, 32, 8, jnp.uint32)[:, None]) & 255).reshape(*x.shape[:-1], -1)
    cut = round(256 * share)
    return jnp.where(draws[..., : x.shape[-1]] >= cut, x * (256 / (256 - cut)), 0)
