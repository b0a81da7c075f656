"""Batches of utterances in a few fixed shapes, so that each function compiles only a few times."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxasr.core._batches.layout import lay_out, pack, shape_for_device, unpack, window_of
from jaxasr.core._batches.packing import Packed, packs, through_lanes
from jaxasr.core._batches.padding import bucket, stack_frames
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.device import for_device
from jaxasr.core._devices.dispatch import run_batches, safe_vmap
from jaxasr.core._devices.sharding import map_shards, mesh_for
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames

_PACKED_FRAMES, _MAPPED_SECONDS = 4096, 12  # A batch's tables then stay in a CPU's cache.
_SECONDS_WORTH_A_SHAPE = 150  # Less padding than this is cheaper than one more compilation.


class BatchPlan(NamedTuple):
    """A batch: its utterances' indices, and its shape. Rows of length zero fill it up."""

    members: list[int]
    rows: int
    capacity: int

    def frames(self, utterances: Sequence[Frames]) -> Frames:
        return stack_frames([utterances[index] for index in self.members], self.rows, self.capacity)

    def owners(self) -> np.ndarray:
        """An utterance's index for every row, the spare ones too."""
        return np.resize(self.members, self.rows)


def map_frames(
    function: Callable[..., Any], utterances: Sequence[Frames], keys: PRNGKeyArray | None = None
) -> list[Any]:
    """Apply a function to each utterance: compiled, in batches, on all devices. Runs on the host.

    The standard features and Gaussian mixtures take the utterances end to end, in batches of one shape. Any other
    function takes them padded, in batches of similar lengths.

    Args:
        function: A transform, or any other pytree that can be called as `function(frames)` or `function(frames, key)`.
            Its arrays are traced, so changing their values causes no new compilation.
        utterances: One `Frames` for each utterance, of any lengths, all in one domain.
        keys: A random key for each utterance, of shape (utterances,), if the function needs one.

    Returns:
        Each utterance's result as NumPy arrays. They may keep padding along time, which `Frames.unpadded` removes.

    Example:
        >>> audio = [jaxasr.waveform(np.sin(np.arange(samples, dtype="f")), 8000) for samples in (4000, 8000)]
        >>> [frames.unpadded().shape for frames in data.map_frames(features.mfcc(8000), audio)]
        [(48, 13), (98, 13)]
    """
    results = dict(as_mapped(function, utterances, keys))
    return [results[index] for index in range(len(utterances))]


def as_mapped(
    function: Callable[..., Any], utterances: Sequence[Frames], keys: PRNGKeyArray | None = None
) -> Iterator[tuple[int, Any]]:
    """Each index and result of `map_frames` as soon as it is ready, for results that are too large to hold together."""
    key_data = None if keys is None else np.asarray(jax.random.key_data(keys))
    if key_data is not None and key_data.shape[:-1] != (len(utterances),):
        raise InputError(f"give one key for each of the {len(utterances)} utterances; see jax.random.split")
    _require_one_kind(utterances)
    shared = split_static(function)
    if packs(function) and len(utterances):
        window = window_of(function)
        lengths = window.frames_in([int(frames.length) for frames in utterances])
        layouts = lay_out(lengths, shape_for_device([lengths], _PACKED_FRAMES, window.gap), window.gap)
        lanes = (pack(utterances, layout, window) for layout in layouts)
        for layout, output in zip(layouts, run_batches(_mapped_lanes, shared, lanes, map_shards), strict=True):
            yield from unpack(jax.device_get(output), layout)
        return
    plans = plan_batches(utterances, for_device(_MAPPED_SECONDS) * (mesh.size if (mesh := mesh_for(shared)) else 1))
    batches = ((plan.frames(utterances), None if key_data is None else key_data[plan.owners()]) for plan in plans)
    for plan, output in zip(plans, run_batches(_mapped, shared, batches, map_shards), strict=True):
        columns, layout = jax.tree.flatten(jax.device_get(output))
        for row, index in enumerate(plan.members):
            yield index, jax.tree.unflatten(layout, [column[row, ...] for column in columns])


def plan_batches(utterances: Sequence[Frames], seconds: int) -> list[BatchPlan]:
    """Group utterances by length, into batches that hold about `seconds` of audio, padding included."""
    _require_one_kind(utterances)
    groups: dict[int, list[int]] = {}
    most_rows = next(8**power for power in itertools.count() if 8**power >= len(utterances))  # Few shapes, still.
    for index, frames in enumerate(utterances):
        groups.setdefault(bucket(int(frames.length), frames.rate), []).append(index)
    capacities, plans = sorted(groups), []
    for capacity, larger in zip(capacities, [*capacities[1:], None], strict=False):
        members, rate = groups[capacity], utterances[0].rate
        if larger and len(members) * (larger - capacity) < _SECONDS_WORTH_A_SHAPE * rate:
            groups[larger] += members
            continue
        rows = min(max(int(seconds * rate) // capacity, 1), most_rows)
        plans += [BatchPlan(members[start : start + rows], rows, capacity) for start in range(0, len(members), rows)]
    return plans


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class StaticPart:
    """What a function is, apart from its arrays."""

    structure: Any
    leaves: tuple[Any, ...]

    def filled(self, arrays: Sequence[Any]) -> Any:
        leaves = [other if array is None else array for array, other in zip(arrays, self.leaves, strict=True)]
        return jax.tree.unflatten(self.structure, leaves)


def split_static(function: Any) -> tuple[StaticPart, list[Any]]:
    """Any function as an argument of `jit`, which traces only its arrays."""
    leaves, structure = jax.tree.flatten(function)
    arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
    return StaticPart(structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)), arrays


on_lanes = Compiled(through_lanes, one_thread=True, plain_loops=True)
"""One program for a transform or an acoustic model that `packs`."""


@jax.jit
def _mapped_lanes(shared: tuple[StaticPart, list[Any]], batch: Packed) -> Any:
    return through_lanes(shared[0].filled(shared[1]), batch)


@jax.jit
def _mapped(shared: tuple[StaticPart, list[Any]], rows: tuple[Frames, Any]) -> Any:
    (outline, arrays), (batch, key_data) = shared, rows
    keys = () if key_data is None else (jax.random.wrap_key_data(key_data),)
    return safe_vmap(outline.filled(arrays), batch, *keys)


def _require_one_kind(utterances: Sequence[Frames]) -> None:
    for index, frames in enumerate(utterances):
        if not isinstance(frames, Frames) or frames.length.ndim:
            raise InputError("give a list of Frames, one for each utterance; an Utterance has its own as .audio")
        if _kind(frames) != _kind(utterances[0]):
            raise InputError(f"utterance {index} is {_kind(frames)}, but the first is {_kind(utterances[0])}")


def _kind(frames: Frames) -> tuple[str, float, tuple[int, ...]]:
    return frames.domain, frames.rate, frames.values.shape[1:]
