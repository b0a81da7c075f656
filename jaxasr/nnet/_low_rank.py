"""Low-rank factorisation of a network's layers by SVD (Tachioka et al., 2016, eq. 4–8).

Layers are counted from 0 at the input, or from −1 at the output.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from jaxasr.core._checks import arrays_for, require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float, matmul
from jaxasr.nnet._hybrid import Hybrid
from jaxasr.nnet._network import MLP, Dense, LowRank, count_parameters, shape_of

Model = TypeVar("Model", MLP, Hybrid)


def factorize(model: Model, ranks: Mapping[int, int]) -> Model:
    """Replace layers by low-rank approximations from a truncated SVD (Tachioka et al., 2016, eq. 4–8).

    Each of the two factors takes the square root of the singular values, and the new bias between them is zero. A layer
    that is already factorised is multiplied out first. Outside `jit`, `vmap` and `grad`, the SVD is in float64.

    Args:
        model: An `MLP`, or a `Hybrid` that holds one.
        ranks: The rank for each layer to factorise, by the layer's index: from 0 at the input, or from −1 at the
            output.

    Returns:
        A copy of the model in which those layers are `LowRank`. It usually needs fine-tuning.

    Example:
        >>> network = nnet.MLP(10, [20], 30, key=jax.random.key(0))
        >>> nnet.count_parameters(network), nnet.count_parameters(nnet.factorize(network, {-1: 4}))
        (850, 454)
    """
    layers, (xp, _) = list(_network(model).layers), arrays_for(model)
    for index, rank in ranks.items():
        weight, bias = _merged(model, index)
        if not (isinstance(rank, int | np.integer) and 1 <= rank <= min(weight.shape)):
            raise InputError(
                f"layer {index} is {weight.shape[0]} × {weight.shape[1]}, "
                f"so its rank must be a whole number from 1 to {min(weight.shape)}, not {rank}"
            )
        left, values, right = xp.linalg.svd(weight, full_matrices=False)
        roots = xp.sqrt(values[:rank])
        first = Dense(as_float(left[:, :rank] * roots), as_float(np.zeros(rank)))
        layers[index] = LowRank(first, Dense(as_float(roots[:, None] * right[:rank]), as_float(bias)))
    return eqx.tree_at(lambda tree: _network(tree).layers, model, tuple(layers))


def singular_values(model: MLP | Hybrid) -> list[np.ndarray]:
    """Compute the singular values of every layer's weight matrix.

    Args:
        model: An `MLP`, or a `Hybrid` that holds one.

    Returns:
        An array for each layer from the input to the output, with the largest value first.
    """
    svd = arrays_for(model)[0].linalg.svd
    return [svd(_merged(model, index)[0], compute_uv=False) for index in range(len(_network(model).layers))]


def ranks_for_energy(model: MLP | Hybrid, layers: Sequence[int], energy: float) -> dict[int, int]:
    """Choose the smallest ranks that keep a given share of each layer's squared singular values, on the host.

    Args:
        model: An `MLP`, or a `Hybrid` that holds one.
        layers: The indices of the layers to factorise: from 0 at the input, or from −1 at the output.
        energy: The share to keep, above 0 and at most 1.

    Returns:
        The rank of each of those layers by its index, for `factorize`.
    """
    require_range("the share of energy", energy, 0, 1, above=True)
    kept = {index: np.cumsum(np.linalg.svd(_merged(model, index)[0], compute_uv=False) ** 2) for index in layers}
    return {index: 1 + int(np.searchsorted(sums, energy * sums[-1])) for index, sums in kept.items()}


def ranks_for_budget(model: MLP | Hybrid, layers: Sequence[int], parameters: int) -> dict[int, int]:
    """Choose ranks that bring a network within a number of parameters, with all the given layers shrunk in proportion.

    Args:
        model: An `MLP`, or a `Hybrid` that holds one.
        layers: The indices of the layers to factorise: from 0 at the input, or from −1 at the output.
        parameters: The largest number of weights and biases that the whole network may have.

    Returns:
        The rank of each of those layers by its index from the input, for `factorize`.

    Example:
        >>> network = nnet.MLP(10, [20], 30, key=jax.random.key(0))
        >>> nnet.ranks_for_budget(network, [-1], parameters=500)
        {1: 4}
    """
    network = _network(model)
    shapes = {_checked(network, index): shape_of(network.layers[index]) for index in layers}
    rest = count_parameters([layer for index, layer in enumerate(network.layers) if index not in shapes])
    spare = parameters - rest - sum(outputs for _, outputs in shapes.values())
    share = spare / max(sum(inputs * outputs for inputs, outputs in shapes.values()), 1)
    ranks = {index: min(int(share * m * n / (m + n + 1)), m, n) for index, (m, n) in shapes.items()}
    if not ranks or min(ranks.values()) < 1:
        raise InputError(
            f"no ranks for layers {list(layers)} bring the network to {parameters} parameters, since the other layers "
            f"have {rest}; raise the budget, or factorise more layers"
        )
    return ranks


def _network(model: Any) -> MLP:
    network = model.network if isinstance(model, Hybrid) else model
    if not isinstance(network, MLP):
        raise InputError(f"only an MLP, or a Hybrid that holds one, can be factorised, not a {type(network).__name__}")
    return network


def _checked(network: MLP, index: int) -> int:
    require_range("a layer's index", index, -len(network.layers), len(network.layers) - 1)
    return index % len(network.layers)


def _merged(model: Any, index: int) -> tuple[np.ndarray, np.ndarray]:
    """A layer's weight matrix and bias, multiplied out if the layer is factorised."""
    layer = _network(model).layers[_checked(_network(model), index)]
    *firsts, last = (layer.first, layer.second) if isinstance(layer, LowRank) else (layer,)
    xp, wide = arrays_for(model)
    product, weight, bias = (
        np.matmul if xp is np else matmul,
        xp.asarray(last.weight, wide),
        xp.asarray(last.bias, wide),
    )
    for first in firsts:
        weight, bias = product(xp.asarray(first.weight), weight), product(xp.asarray(first.bias), weight) + bias
    require_finite(f"the weights of layer {index}", weight)
    return weight, bias
