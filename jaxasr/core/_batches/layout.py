"""Deciding where each utterance goes in packed batches, and copying them in and out. It all runs on the host."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxasr.core._batches.packing import Layout, Packed, stages_of
from jaxasr.core._batches.padding import bucket
from jaxasr.core._devices.device import accelerated
from jaxasr.core._frames import Frames, Spans

_LEAST_CAPACITY, _LONG_LANE = 256, 4096  # Frames.
_ACCELERATOR_FRAMES = 2**18
_SLACK = 4  # Frames at the end of a lane that are not worth filling.
_POOL = 256  # Utterances to choose from for each lane.


class Window(NamedTuple):
    """The rows of the input that a frame takes, and their step. Only a waveform has more than one."""

    size: int = 1
    hop: int = 1

    @property
    def gap(self) -> int:
        """The frames to skip after an utterance, because they reach into its last samples."""
        return max(math.ceil(self.size / self.hop) - 1, 0)

    def frames_in(self, rows: Sequence[int]) -> np.ndarray:
        return np.maximum((np.asarray(rows, int) - self.size) // self.hop + 1, 0)


class Shape(NamedTuple):
    """A packed batch's lanes, each one's frames, and the most utterances in one."""

    lanes: int
    capacity: int
    slots: int


def window_of(function: Any) -> Window:
    first = next(iter(stages_of(function)), None)
    return Window(len(first.taper), first.hop_samples) if hasattr(first, "hop_samples") else Window()  # type: ignore[union-attr]


def shape_for(groups: Sequence[np.ndarray], frames: int, gap: int = 0) -> Shape:
    """One shape of about so many frames for groups of utterances of these lengths, where no batch mixes two groups.

    A lane holds a few utterances, which are enough to fill it well. Very long ones are left to `lay_out`.
    """
    groups = [group[group <= _LONG_LANE - gap] + gap for group in groups]
    if not len(lengths := np.concatenate(groups)):
        return Shape(max(frames // _LONG_LANE, 1), _LONG_LANE, 1)
    capacity = _power_of_two(max(lengths.max(), min(3 * lengths.mean(), lengths.sum(), _LONG_LANE), _LEAST_CAPACITY))
    slots = _power_of_two(min(1.5 * capacity / max(lengths.mean(), 4), len(lengths)))
    needed = max(group.sum() for group in groups) / capacity
    return Shape(min(max(frames // capacity, 1), _power_of_two(needed)), capacity, slots)


def shape_for_device(groups: Sequence[np.ndarray], cpu_frames: int, gap: int = 0) -> Shape:
    """As `shape_for`. An accelerator takes far more lanes: whatever number leaves the groups' last batches fullest."""
    if not accelerated():
        return shape_for(groups, cpu_frames * jax.device_count(), gap)
    most = (shape := shape_for(groups, _ACCELERATOR_FRAMES, gap)).lanes
    needed = np.array([len(lay_out(group[group <= shape.capacity], shape._replace(lanes=1), gap)) for group in groups])
    choices = range(most, most * 3 // 4, -1) if needed.max() > most else [most]
    return shape._replace(lanes=min(choices, key=lambda lanes: (-needed % lanes).sum()))


def lay_out(lengths: np.ndarray, shape: Shape, gap: int = 0) -> list[Layout]:
    """Batches of this shape. Utterances that are too long for it get lanes to themselves, of a few longer sizes."""
    lengths = np.asarray(lengths)
    sizes = np.array([bucket(length, 256) if length > shape.capacity else 0 for length in lengths.tolist()], int)
    layouts = []
    for size in np.unique(sizes).tolist():
        indices = np.flatnonzero(sizes == size)
        lanes = min(max(shape.lanes * shape.capacity // max(size, 1), 1), _power_of_two(len(indices)))
        own = zip(indices.tolist(), lengths[indices].tolist(), strict=True)
        layouts += _filled(own, Shape(lanes, size, 1) if size else shape, gap)
    return layouts


def _filled(waiting: Iterator[tuple[int, int]], shape: Shape, gap: int) -> list[Layout]:
    """Fill lane after lane with the longest of the next utterances that still fit, and deal the lanes into batches."""
    pool, lanes = list[tuple[int, int]](), []
    while pool := sorted([*pool, *((size, index) for index, size in itertools.islice(waiting, _POOL - len(pool)))]):
        lanes.append(lane := np.zeros((3, shape.slots), np.int32))
        lane[0], start = -1, 0
        for slot in range(shape.slots):
            if (chosen := _next_in_lane(pool, shape.capacity - start, gap)) < 0:
                break
            size, index = pool.pop(chosen)
            lane[:, slot], start = (index, start, size), start + size + gap
    spare = np.array([[-1], [0], [0]], np.int32).repeat(shape.slots, 1)
    batches = np.reshape(lanes + [spare] * (-len(lanes) % shape.lanes), (-1, shape.lanes, 3, shape.slots))
    return [_layout(*batch.swapaxes(0, 1), shape.capacity) for batch in batches]  # type: ignore[call-arg]


def pack(utterances: Sequence[Frames], layout: Layout, window: Window = Window()) -> Packed:  # noqa: B008
    """Copy a layout's utterances into one batch. A lane of waveforms ends with the samples of its last window."""
    places, lanes = list(layout.places()), len(layout.members)
    rows = (layout.mask.shape[1] - 1) * window.hop + window.size

    def joined(*arrays: Any) -> np.ndarray:
        if not arrays[0].ndim:
            return np.full(lanes, rows, np.int32)
        batch = np.zeros((lanes, rows, *arrays[0].shape[1:]), arrays[0].dtype)
        for array, (_, lane, _, frames) in zip(arrays, places, strict=True):
            if frames.stop > frames.start:
                count = (frames.stop - frames.start - 1) * window.hop + window.size
                batch[lane, frames.start * window.hop :][:count] = np.asarray(array)[:count]
        return batch

    batch = jax.tree.map(joined, *(utterances[index] for index, *_ in places))
    return Packed(**vars(batch), layout=layout)


def unpack(results: Any, layout: Layout) -> Iterator[tuple[int, Any]]:
    """Each utterance's index, and its part of `Packed` frames or of an array with a row for each frame."""
    for index, lane, _, frames in layout.places():
        if isinstance(results, Packed):
            arrays = results.values, results.energy, results.variance
            values, *others = (None if array is None else array[lane, frames] for array in arrays)
            yield index, Frames(values, None, results.domain, results.rate, *others)
        else:
            yield index, results[lane, frames]


def _next_in_lane(pool: list[tuple[int, int]], room: int, gap: int) -> int:
    """The longest that fits, or −1. If it would leave a hole, the longest that leaves room for a usual one instead."""
    longest = bisect.bisect_left(pool, (room + 1, 0)) - 1
    if longest < 0 or room - pool[longest][0] <= _SLACK:
        return longest
    shorter = bisect.bisect_left(pool, (room - gap - pool[len(pool) // 3][0] + 1, 0)) - 1
    return longest if shorter < 0 else shorter


def _layout(members: np.ndarray, starts: Any, lengths: Any, capacity: int) -> Layout:
    positions = np.arange(capacity) - starts[..., None]
    return Layout(members, Spans(starts, lengths), ((positions >= 0) & (positions < lengths[..., None])).any(1))


def _power_of_two(least: float) -> int:
    return 1 << max(math.ceil(least) - 1, 0).bit_length()
