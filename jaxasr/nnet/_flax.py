"""A flax NNX module as a network. It needs the extra `flax`."""

import importlib
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._errors import InputError


class Flax(eqx.Module):
    """Holds an NNX module that maps rows to a score for each state, for `Hybrid`. The module itself is not changed.

    Its `nnx.Param`s are trained. Dropout is on when it is called with a key. Other state, such as the statistics
    of batch normalisation, stays as it was given.
    """

    parameters: list[Array]
    others: list[Array]
    layout: Any = eqx.field(static=True)

    def __init__(self, module: Any) -> None:
        nnx = _nnx()
        if not isinstance(module, nnx.Module):
            raise InputError(f"Flax takes an nnx.Module, not {type(module).__name__}; give other networks as they are")
        graph, *states = nnx.split(module, nnx.Param, nnx.RngKey, ...)
        (self.parameters, keys, self.others), structures = zip(*map(jax.tree.flatten, states), strict=True)
        self.layout = graph, structures, tuple(key.shape for key in keys)

    def __call__(self, x: Float[Array, "rows inputs"], key: PRNGKeyArray | None = None) -> Float[Array, "rows states"]:
        module = self.module(key)
        module.eval()
        module.set_attributes(deterministic=key is None, raise_if_not_found=False)
        return module(x)

    def module(self, key: PRNGKeyArray | None = None) -> Any:
        """A new NNX module with these parameters, whose random streams start from `key`."""
        graph, structures, shapes = self.layout
        key = jax.random.key(0) if key is None else key
        keys = [jax.random.split(jax.random.fold_in(key, index), shape) for index, shape in enumerate(shapes)]
        leaves = self.parameters, keys, jax.lax.stop_gradient(self.others)
        return _nnx().merge(graph, *map(jax.tree.unflatten, structures, leaves))


def _nnx() -> Any:
    try:
        return importlib.import_module("flax.nnx")
    except ModuleNotFoundError:
        raise InputError('flax is not installed; in jaxasr\'s folder, run pip install ".[flax]"') from None
