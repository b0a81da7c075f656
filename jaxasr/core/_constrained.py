"""Unconstrained parameters for any module, so that any optimiser can train it."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.core._errors import InputError
from jaxasr.core._module import Module, ranges_of
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import Fixed, Range, Real, with_slope_of

Tree = TypeVar("Tree")


def constrained(module: Tree, where: Callable[[Tree], Any] | None = None) -> tuple[Tree, Callable[[Tree], Tree]]:
    """Give a module parameters that may take any finite values, so that any optax optimiser can train it.

    Variances stay positive, weights sum to one, covariances stay positive definite, and settings stay in their ranges.
    A field declares its range with `typing.Annotated` and one of `jaxasr.ranges`, and so may yours.

    Args:
        module: Any pytree, such as a transform, an acoustic model, a whole `Recognizer`, or a tuple of them.
        where: A function that returns the part to train, or a tuple of parts, as for `equinox.tree_at`. By default
            every float array is trained, except the data that a module holds.

    Returns:
        The parameters, and a function that builds a valid module from any values of them. The parameters have the
        module's structure, with None for what is not trained. Their first values give the module back exactly.

    Example:
        >>> parameters, build = jaxasr.constrained(enhance.SpectralSubtraction(floor=0.25), lambda stage: stage.floor)
        >>> parameters.factor is None, float(build(parameters).floor)
        (True, 0.25)
        >>> 0 <= float(build(jax.tree.map(lambda leaf: leaf - 100, parameters)).floor) <= 1
        True
    """
    leaves, structure = jax.tree.flatten(module)
    chosen = [True] * len(leaves) if where is None else _chosen(module, where)
    ranges = tuple(
        (declared or Real()) if wanted and _is_parameter(leaf, declared, where is not None) else None
        for leaf, declared, wanted in zip(leaves, _declared(module), chosen, strict=True)
    )
    if not any(ranges):
        what = type(module).__name__ if where is None else "the chosen part"
        raise InputError(f"{what} has nothing to train; choose a part that holds float arrays, and not only data")
    values = [leaf if kind is None else as_float(leaf) for leaf, kind in zip(leaves, ranges, strict=True)]
    starts = _to_real([value if kind else None for value, kind in zip(values, ranges, strict=True)], ranges)
    parameters = jax.tree.unflatten(structure, [start if start is None else _finite(start) for start in starts])
    return parameters, _Build(jax.tree.unflatten(structure, values), starts, ranges)


class _Build(Module):
    """It is a pytree, so a large module can be an argument of `jit` and need not be compiled in."""

    module: Any
    starts: list[Array | None]
    ranges: tuple[Range | None, ...] = eqx.field(static=True)

    def __call__(self, parameters: Any) -> Any:
        leaves, structure = jax.tree.flatten(self.module)
        places, given = [place for place, kind in enumerate(self.ranges) if kind], jax.tree.leaves(parameters)
        if [jnp.shape(leaf) for leaf in given] != [leaves[place].shape for place in places]:
            raise InputError("these are not the parameters that came with this function; for a batch, use jax.vmap")
        for place, parameter in zip(places, given, strict=True):
            leaves[place] = _from_real(self.ranges[place], parameter, self.starts[place], leaves[place])
        return _consistent(jax.tree.unflatten(structure, leaves))


@eqx.filter_jit
def _to_real(values: list[Array | None], ranges: tuple[Range | None, ...]) -> list[Array | None]:
    return [
        None if kind is None or value is None else kind.to_real(value)
        for value, kind in zip(values, ranges, strict=True)
    ]


def _from_real(kind: Any, parameter: Array, start: Any, first: Array) -> Array:
    value = kind.from_real(jnp.where(jnp.isfinite(start), parameter, start))
    return with_slope_of(value, jnp.where(jnp.all(parameter == _finite(start)), first, value))


def _finite(start: Array) -> Array:
    return jnp.where(jnp.isfinite(start), start, 0)


def _is_parameter(leaf: Any, declared: Range | None, named: bool) -> bool:
    """A Python float may be a setting that code branches on, so it is trained only on request."""
    if isinstance(declared, Fixed):
        return False
    return (eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)) or (
        type(leaf) is float and (named or declared is not None)
    )


def _children(node: Any) -> tuple[list[tuple[Any, Any]], Any]:
    return jax.tree.flatten_with_path(node, is_leaf=lambda child: child is not node)


def _declared(node: Any, outer: Range | None = None) -> Iterator[Range | None]:
    """The range of each leaf, in the order of `jax.tree.leaves`."""
    ranges = {} if isinstance(outer, Fixed) else ranges_of(node)
    for path, child in _children(node)[0]:
        yield from _declared(child, ranges.get(getattr(path[0], "name", ""), outer)) if path else [outer]


def _chosen(module: Any, where: Callable[[Any], Any]) -> list[bool]:
    """Leaves are marked by identity, so `where` sees a module of the real shapes and types."""
    leaves, structure = jax.tree.flatten(module)
    distinct = [
        jnp.array(leaf) if eqx.is_inexact_array(leaf) else leaf + 0.0 if type(leaf) is float else leaf
        for leaf in leaves
    ]
    picked, known = jax.tree.leaves(where(jax.tree.unflatten(structure, distinct))), set(map(id, distinct))
    if not known.issuperset(map(id, picked)):
        raise InputError("where must return parts of the module, as in lambda nmf: (nmf.bases, nmf.sparsity)")
    wanted = set(map(id, picked))
    return [id(leaf) in wanted for leaf in distinct]


def _consistent(node: Any) -> Any:
    children, structure = _children(node)
    if jax.tree_util.treedef_is_leaf(structure):
        return node
    rebuilt = jax.tree.unflatten(structure, [_consistent(child) for _, child in children])
    return rebuilt._consistent() if isinstance(rebuilt, Module) else rebuilt
