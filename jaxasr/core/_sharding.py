"""Spreading a batch's rows over all the devices that JAX sees, on one host or several.

Every host holds the whole batch and gets the whole result, so the code around these calls is as for one device.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Result = TypeVar("Result")

_AXIS = "rows"


def mesh_for(tree: Any) -> Mesh | None:
    """None on one device, and where the caller decides: in a transformation, or with arrays or a device of its own."""
    if jax.device_count() == 1 or jax.config.values["jax_default_device"] is not None:
        return None
    arrays = [leaf for leaf in jax.tree.leaves((tree, jnp.zeros(()))) if isinstance(leaf, jax.Array)]
    if any(isinstance(leaf, jax.core.Tracer) or leaf.committed for leaf in arrays):
        return None
    return Mesh(np.array(jax.devices()), (_AXIS,))


def sum_shards(statistics: Callable[[Any, Any], Result], shared: Any, rows: Any) -> Result:
    """`statistics(shared, rows)`, as a sum over the devices' shares. Rows of zeros must add nothing."""
    mesh = mesh_for((shared, rows))
    return statistics(shared, rows) if mesh is None else localized(_summed(mesh, statistics, shared, rows))


def map_shards(function: Callable[[Any, Any], Result], shared: Any, rows: Any) -> Result:
    """`function(shared, rows)`, where each row of the result comes from that row alone."""
    mesh = mesh_for((shared, rows))
    return function(shared, rows) if mesh is None else localized(_joined(mesh, function, shared, rows))


def constrained(mesh: Mesh | None, tree: Any, *, by_row: bool) -> Any:
    """Under `jit`: ask the compiler to split each array by row, or else to copy it to every device."""

    def place(leaf: Any) -> Any:
        if mesh is None or not isinstance(leaf, jax.Array):
            return leaf
        parts = PartitionSpec(_AXIS) if by_row and leaf.ndim else PartitionSpec()
        return jax.lax.with_sharding_constraint(leaf, NamedSharding(mesh, parts))

    return jax.tree.map(place, tree)


def localized(tree: Result) -> Result:
    """Arrays that every device has a copy of, as ordinary arrays of this host."""
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), tree)


def same_on_every_host(number: int) -> bool:
    """All hosts must ask at the same point."""
    return jax.process_count() == 1 or len(np.unique(multihost_utils.process_allgather(np.uint32(number)))) == 1


@eqx.filter_jit
def _summed(mesh: Mesh, statistics: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    return _on_each(mesh, lambda own: jax.lax.psum(statistics(shared, own), _AXIS), rows, "constant")


@eqx.filter_jit
def _joined(mesh: Mesh, function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    joined = _on_each(mesh, lambda own: jax.lax.all_gather(function(shared, own), _AXIS, tiled=True), rows, "edge")
    count = len(jax.tree.leaves(rows)[0])
    return constrained(mesh, jax.tree.map(lambda leaf: leaf[:count], joined), by_row=False)


def _on_each(mesh: Mesh, function: Callable[[Any], Any], rows: Any, padding: str) -> Any:
    def padded(leaf: jax.Array) -> jax.Array:
        return jnp.pad(leaf, [(0, -len(leaf) % mesh.size)] + [(0, 0)] * (leaf.ndim - 1), padding)

    each = jax.shard_map(function, mesh=mesh, in_specs=PartitionSpec(_AXIS), out_specs=PartitionSpec(), check_vma=False)
    return each(jax.tree.map(padded, rows))
