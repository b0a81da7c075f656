"""Batches stacked along a leading axis, so that one call to the device takes a gradient step on each of them.

How many are stacked depends on the device. The batches and their order do not.
"""

import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxasr.core._devices.device import for_device

_STACK_BYTES, _MOST_STEPS = 2**22, 64


class Steps(NamedTuple):
    """The first `size` of some stacked batches. The rest only fill the stack up, so that one shape compiles.

    If `size` is None, `batches` is a single batch without that axis.
    """

    batches: Any
    size: Any

    def batch(self, index: Any) -> Any:
        return self.batches if self.size is None else jax.tree.map(operator.itemgetter(index), self.batches)


def stacked(batches: Iterable[Any]) -> Iterator[Steps]:
    """Stack consecutive NumPy batches of one shape. A batch that is already on the device is not copied."""
    for layout, group in itertools.groupby(batches, _layout):
        if layout is None:
            yield from (batch if isinstance(batch, Steps) else Steps(batch, None) for batch in group)
        else:
            yield from _stacks(group, *layout)


def index_batches(indices: np.ndarray, size: int) -> np.ndarray:
    """Cut indices into rows of `size`. The last row is filled up with −1."""
    return np.pad(indices, (0, -len(indices) % size), constant_values=-1).reshape(-1, size)


def gathered(gather: Callable[[np.ndarray], Any], indices: np.ndarray, batch_bytes: int) -> Iterator[Steps]:
    """A batch for each row of `indices`. `gather` takes several rows, and gives their batches stacked."""
    most = _most_steps(batch_bytes)
    for start in range(0, len(indices), most):
        rows = indices[start : start + most]
        yield Steps(gather(np.resize(rows, (most, *rows.shape[1:]))), np.int32(len(rows)))


def first_batch(batches: Iterable[Any]) -> Any:
    batch = next(iter(batches))
    return jax.device_get(batch).batch(0) if isinstance(batch, Steps) else batch


def _layout(batch: Any) -> tuple[Any, list[tuple[tuple[int, ...], np.dtype]]] | None:
    leaves, structure = jax.tree.flatten(batch)
    if isinstance(batch, Steps) or not leaves or not all(isinstance(leaf, np.ndarray | np.generic) for leaf in leaves):
        return None
    return structure, [(leaf.shape, leaf.dtype) for leaf in leaves]


def _stacks(batches: Iterator[Any], structure: Any, types: list[Any]) -> Iterator[Steps]:
    most = _most_steps(sum(int(np.prod(shape)) * dtype.itemsize for shape, dtype in types))
    for first in batches:
        stacks = [np.zeros((most, *shape), dtype) for shape, dtype in types]
        for index, batch in enumerate(itertools.chain([first], itertools.islice(batches, most - 1))):
            for stack, leaf in zip(stacks, jax.tree.leaves(batch), strict=True):
                stack[index] = leaf
        yield Steps(jax.tree.unflatten(structure, stacks), np.int32(index + 1))


def _most_steps(batch_bytes: int) -> int:
    return min(max(for_device(_STACK_BYTES) // max(batch_bytes, 1), 1), _MOST_STEPS)
