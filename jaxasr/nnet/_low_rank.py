"""Low-rank factorisation by SVD (Tachioka et al., 2016, eq. 4–8). It runs once, on the host.

Layers are counted from 0 at the input, or from −1 at the output.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float
from jaxasr.nnet._hybrid import Hybrid
from jaxasr.nnet._network import MLP, Dense, LowRank, count_parameters, shape_of

Model = TypeVar("Model", MLP, Hybrid)


def factorize(model: Model, ranks: Mapping[int, int]) -> Model:
    """A copy in which each of these layers is cut to its rank: √Σ to each side, and a zero bias between."""
    layers = list(_network(model).layers)
    for index, rank in ranks.items():
        weight, bias = _merged(model, index)
        if not (isinstance(rank, int | np.integer) and 1 <= rank <= min(weight.shape)):
            raise InputError(
                f"layer {index} is {weight.shape[0]} × {weight.shape[1]}, "
                f"so its rank must be a whole number from 1 to {min(weight.shape)}, not {rank}"
            )
        left, values, right = np.linalg.svd(weight, full_matrices=False)
        roots = np.sqrt(values[:rank])
        first = Dense(as_float(left[:, :rank] * roots), as_float(np.zeros(rank)))
        layers[index] = LowRank(first, Dense(as_float(roots[:, None] * right[:rank]), as_float(bias)))
    return eqx.tree_at(lambda own: _network(own).layers, model, tuple(layers))


def singular_values(model: MLP | Hybrid) -> list[np.ndarray]:
    """Each layer's, largest first."""
    return [np.linalg.svd(_merged(model, index)[0], compute_uv=False) for index in range(len(_network(model).layers))]


def ranks_for_energy(model: MLP | Hybrid, layers: Sequence[int], energy: float) -> dict[int, int]:
    """The least ranks that keep this share of each layer's squared singular values."""
    require_range("the share of energy", energy, 0, 1, above=True)
    kept = {index: np.cumsum(np.linalg.svd(_merged(model, index)[0], compute_uv=False) ** 2) for index in layers}
    return {index: 1 + int(np.searchsorted(own, energy * own[-1])) for index, own in kept.items()}


def ranks_for_budget(model: MLP | Hybrid, layers: Sequence[int], parameters: int) -> dict[int, int]:
    """The ranks at which the network has at most this many parameters, and these layers all shrink in proportion."""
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
    layer = _network(model).layers[_checked(_network(model), index)]
    *firsts, last = (layer.first, layer.second) if isinstance(layer, LowRank) else (layer,)
    weight, bias = np.asarray(last.weight, np.float64), np.asarray(last.bias, np.float64)
    for first in firsts:
        weight, bias = np.asarray(first.weight) @ weight, np.asarray(first.bias) @ weight + bias
    require_finite(f"the weights of layer {index}", weight)
    return weight, bias
