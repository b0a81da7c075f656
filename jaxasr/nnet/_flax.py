"""A flax NNX module as a network. It needs the extra `flax`."""

import importlib
from typing import Annotated, Any

import equinox as eqx
import jax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._errors import InputError
from jaxasr.core._module import Module
from jaxasr.core._ranges import FIXED


class Flax(Module):
    """Wrap a flax NNX module as the network of a `Hybrid`. It needs the extra `flax`.

    The module's `nnx.Param`s are trained, and the module that you pass is not changed. Other state, such as the
    statistics of batch normalisation, stays as it was given.

    Args:
        module: An `nnx.Module` that maps an array of shape (frames, inputs) to scores of shape (frames, states).
    """

    parameters: list[Array]
    others: Annotated[list[Array], FIXED]
    layout: Any = eqx.field(static=True)

    def __init__(self, module: Any) -> None:
        nnx = _nnx()
        if not isinstance(module, nnx.Module):
            raise InputError(f"Flax takes an nnx.Module, not {type(module).__name__}; give other networks as they are")
        graph, *states = nnx.split(module, nnx.Param, nnx.RngKey, ...)
        (self.parameters, keys, self.others), structures = zip(*map(jax.tree.flatten, states), strict=True)
        self.layout = graph, structures, tuple(key.shape for key in keys)

    def __call__(self, x: Float[Array, "rows inputs"], key: PRNGKeyArray | None = None) -> Float[Array, "rows states"]:
        """Run the module.

        Args:
            x: The spliced frames, of shape (frames, inputs).
            key: The source of the random draws. Dropout is on only if a key is given.

        Returns:
            A score for each state, of shape (frames, states).
        """
        module = self.module(key)
        module.eval()
        module.set_attributes(deterministic=key is None, raise_if_not_found=False)
        return module(x)

    def module(self, key: PRNGKeyArray | None = None) -> Any:
        """Build a new NNX module that holds the current parameters.

        Args:
            key: The key from which the module's random streams start. By default it is a fixed one.
        """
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
    except (ImportError, AttributeError) as error:
        cure = 'in jaxasr\'s folder, run pip install --upgrade ".[flax]" flax, which chooses versions that fit'
        raise InputError(f"this flax does not work with JAX {jax.__version__} ({error}); {cure}") from error
