"""Data parallelism: sharding the rows of a batch over all the devices that JAX sees, on one host or several.

Every host holds the whole batch and gets the whole result, so callers are written as if for one device.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxasr.core._devices.dispatch import safe_jit
from jaxasr.core._devices.hosts import Divided, devices_in_use, hosts_in_use, on_each_host

Result = TypeVar("Result")

_AXIS = "rows"


def mesh_for(tree: Any) -> Mesh | None:
    """Return a mesh of all devices, or None if the work on `tree` should not be sharded.

    It is None with one device, and wherever the caller controls placement: under a JAX transformation, with a default
    device set, or with arrays that are committed to a device.
    """
    if len(devices := devices_in_use()) == 1 or jax.config.values["jax_default_device"] is not None:
        return None
    arrays = [leaf for leaf in jax.tree.leaves((tree, jnp.zeros(()))) if isinstance(leaf, jax.Array)]
    if any(isinstance(leaf, jax.core.Tracer) or leaf.committed for leaf in arrays):
        return None
    return Mesh(np.array(devices), (_AXIS,))


def sum_shards(statistics: Callable[[Any, Any], Result], shared: Any, rows: Any) -> Result:
    """Compute `statistics(shared, rows)` on each device's shard of the rows, and sum the results.

    The shards are padded with rows of zeros, which must add nothing to the statistics. The sum stays on the devices, so
    that nothing waits for it: add up those of all the batches, and then call `localized` once.
    """
    mesh = mesh_for((shared, rows))
    return (
        statistics(shared, rows) if mesh is None else safe_jit(_summed, training=True)(mesh, statistics, shared, rows)
    )


def map_shards(function: Callable[[Any, Any], Result], shared: Any, rows: Any) -> Result:
    """Compute `function(shared, rows)` in shards. Each row of the result must depend on that row of the input alone."""
    mesh = mesh_for((shared, rows))
    return function(shared, rows) if mesh is None else localized(safe_jit(_joined)(mesh, function, shared, rows))


def constrained(mesh: Mesh | None, tree: Any, *, by_row: bool) -> Any:
    """Under `jit`, have the compiler shard each array by row or, without `by_row`, replicate it on every device."""

    def place(leaf: Any) -> Any:
        if mesh is None or not isinstance(leaf, jax.Array):
            return leaf
        partition = PartitionSpec(_AXIS) if by_row and leaf.ndim else PartitionSpec()
        return jax.lax.with_sharding_constraint(leaf, NamedSharding(mesh, partition))

    return jax.tree.map(place, tree)


def localized(tree: Result) -> Result:
    """Convert the arrays that span several devices to ordinary arrays of this host."""

    def spans_devices(leaf: Any) -> bool:
        concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        return concrete and len(leaf.sharding.device_set) > 1

    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)) if spans_devices(leaf) else leaf, tree)


def sum_host_shares(total: Callable[[Iterable[Any]], Result], shared: Any, batches: Iterable[Any]) -> Result:
    """`total(batches)`. Given enough of them in a sequence, each host reads only its share, and the sums are added."""
    hosts = hosts_in_use()
    if hosts == 1 or not isinstance(batches, Sequence) or len(batches) < hosts:
        return total(batches)
    share = batches.own_share() if isinstance(batches, Divided) else batches[jax.process_index() :: hosts]
    if mesh_for((shared, list(share[:1]))) is None:
        return total(batches)
    sums = on_each_host(lambda _: total(share) if share else None)
    return jax.tree.map(lambda *terms: sum(terms), *(term for term in sums if term is not None))


def _summed(mesh: Mesh, statistics: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    return _on_each(mesh, lambda shard: jax.lax.psum(statistics(shared, shard), _AXIS), rows, "constant")


def _joined(mesh: Mesh, function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    whole = _on_each(mesh, lambda shard: jax.lax.all_gather(function(shared, shard), _AXIS, tiled=True), rows, "edge")
    count = len(jax.tree.leaves(rows)[0])
    return constrained(mesh, jax.tree.map(lambda leaf: leaf[:count], whole), by_row=False)


def _on_each(mesh: Mesh, function: Callable[[Any], Any], rows: Any, padding: str) -> Any:
    def padded(leaf: jax.Array) -> jax.Array:
        return jnp.pad(leaf, [(0, -len(leaf) % mesh.size)] + [(0, 0)] * (leaf.ndim - 1), padding)

    run = jax.shard_map(function, mesh=mesh, in_specs=PartitionSpec(_AXIS), out_specs=PartitionSpec(), check_vma=False)
    return run(jax.tree.map(padded, rows))
