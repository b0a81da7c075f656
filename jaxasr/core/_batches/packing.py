"""Utterances laid end to end in lanes of one length, so that a program compiles once and little is padding.

A stage or an acoustic model that is marked `packable` takes a whole lane as if it were one utterance. If it looks
beyond its own frame, it does so through the functions here, which keep to each utterance and work on plain frames too.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxasr.core._devices.device import accelerated
from jaxasr.core._frames import Frames, Spans
from jaxasr.core._numerics import weighted_moments

Kind = TypeVar("Kind", bound=type)

_TILE = 48  # Frames.
_PACKABLE: set[type] = set()


class Layout(NamedTuple):
    """Where utterances lie in a lane. That of a batch has a leading axis of lanes.

    Attributes:
        members: Each slot's index among the utterances that were packed, or −1 if it is spare, of shape (slots,).
        spans: Each slot's frames.
        mask: Whether each frame is in an utterance, of shape (time,).
    """

    members: Any
    spans: Spans
    mask: Any

    def places(self) -> Iterator[tuple[int, int, int, slice]]:
        """The index, lane, slot and frames of each utterance in a batch. It runs on the host."""
        lanes, slots = np.nonzero(self.members >= 0)
        columns = [self.members[lanes, slots], lanes, slots, *(leaf[lanes, slots] for leaf in self.spans)]
        for index, lane, slot, start, length in np.column_stack(columns).tolist():
            yield index, lane, slot, slice(start, start + length)


class Packed(Frames):
    """One lane of utterances. A batch has a leading axis of lanes.

    Attributes:
        layout: Where its utterances lie. In a waveform this counts the frames that it will be cut into.
    """

    layout: Layout

    def __init__(self, *fields: Any, layout: Layout, **named: Any) -> None:
        self.layout = layout
        super().__init__(*fields, **named)

    @property
    def mask(self) -> Bool[Array, " time"]:
        return self.layout.mask

    @property
    def _spans(self) -> Spans:
        return self.layout.spans


def packable(kind: Kind) -> Kind:
    """Mark a class whose instances take `Packed` frames. A subclass may do anything, so it does not inherit this."""
    _PACKABLE.add(kind)
    return kind


def stages_of(function: Any) -> tuple[Any, ...]:
    return getattr(function, "stages", (function,))


def packs(function: Any) -> bool:
    """Whether a transform, a chain or an acoustic model takes `Packed` frames. Dither needs each utterance's key."""
    parts = stages_of(function) if type(function) in _PACKABLE else [None]
    return all(type(part) in _PACKABLE and getattr(part, "dither", None) is None for part in parts)


def through_lanes(function: Any, batch: Packed) -> Any:
    """Apply what `packs` to each lane. A CPU takes them in turn, so that each lane's tables stay in its cache."""

    def of_lane(lane: Any) -> Any:
        stages = stages_of(function)
        if lane.domain == "waveform":
            windows = stages[0](Frames(lane.values, None, lane.domain, lane.rate))
            lane, stages = Packed(**vars(windows), layout=lane.layout), stages[1:]
        for stage in stages:
            lane = stage(lane)
        return lane

    return jax.vmap(of_lane)(batch) if accelerated() else jax.lax.map(of_lane, batch)


def by_row(frames: Frames, values: Array) -> Array:
    """Spread values that have a row for each utterance over that utterance's frames."""
    return values if len(values) == 1 else values[frames._spans.owners(frames.capacity)]


def utterance_moments(frames: Frames) -> tuple[Float[Array, "#time dim"], Float[Array, "#time dim"]]:
    """The mean and the variance of the utterance that each frame is in."""
    mean, variance = jax.vmap(weighted_moments, (None, 0))(frames.values, frames._spans.masks(frames.capacity))
    return by_row(frames, mean), by_row(frames, variance)


def neighbours(frames: Frames, values: Float[Array, "time dim"], lags: Iterable[int]) -> list[Array]:
    """For each lag, the values so many frames later. Beyond an utterance's ends, its first or last frame repeats."""
    values, rows, spans = jnp.asarray(values), jnp.arange(frames.capacity)[:, None], frames._spans

    def later(lag: int) -> Array:
        ends = spans.lasts if lag > 0 else spans.starts
        beyond = (rows + lag - by_row(frames, ends)[:, None]) * lag > 0
        shifted = jax.lax.pad(values, jnp.zeros((), values.dtype), [(-lag, lag, 0), (0, 0, 0)])
        return jnp.where(beyond, by_row(frames, values[ends]), shifted)

    return [later(max(min(lag, len(values)), -len(values))) if lag else values for lag in lags]


def from_beginnings(frames: Frames, count: int, estimate: Callable[[Frames], Any]) -> Any:
    """`estimate` of each utterance's first frames, with a leading axis of utterances."""
    starts, lengths = frames._spans
    if len(starts) == 1:
        first = Frames(frames.values[:count], jnp.minimum(lengths[0], count), frames.domain, frames.rate)
        return jax.tree.map(lambda leaf: leaf[None], estimate(first))
    rows = frames.values[starts[:, None] + jnp.arange(count)]
    return jax.vmap(estimate)(Frames(rows, jnp.minimum(lengths, count), frames.domain, frames.rate))


def with_own(frames: Frames, function: Callable[[Any, Array], Array], parameters: Any) -> Array:
    """`function(parameters of its utterance, values)`, for a function that takes each frame on its own.

    The parameters have a leading axis of utterances. Each utterance is cut into tiles, which all have one shape.
    """
    if len((spans := frames._spans).starts) == 1:
        return function(jax.tree.map(lambda leaf: leaf[0], parameters), frames.values)
    ends = jnp.cumsum(counts := -(-spans.lengths // _TILE))
    tiles = jnp.arange(frames.capacity // _TILE + len(ends))
    owners = (tiles[:, None] >= ends[:-1]).sum(1)
    offsets = _TILE * (ends - counts) - spans.starts  # From a frame's row to its place among the tiles.
    rows = (_TILE * tiles - offsets[owners])[:, None] + jnp.arange(_TILE)
    results = jax.vmap(function)(jax.tree.map(lambda leaf: leaf[owners], parameters), frames.values[rows])
    return jax.lax.collapse(results, 0, 2)[jnp.arange(frames.capacity) + by_row(frames, offsets)]
