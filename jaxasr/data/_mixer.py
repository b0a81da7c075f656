"""Mixing noise on the device, from speech and noise that are sent there once."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr.core._compiling import Compiled
from jaxasr.core._frames import Spans
from jaxasr.core._layout import Layout, Window
from jaxasr.core._packing import Packed
from jaxasr.data._mixing import Levels
from jaxasr.data._task import Task
from jaxasr.data._utterance import Utterance

_OVERHANG = 2048  # Each recording is followed by so many of its first samples, for a block that wraps around.


class Orders(NamedTuple):
    """What to mix in each slot of a batch.

    Attributes:
        spans: The slots' frames.
        members: The slots' utterances.
        sources: For the speech and then each layer of noise: the recording's place, its size, and the first sample.
            An unused layer has a size of zero.
        levels: The levels.
    """

    spans: Spans
    members: Any
    sources: Any
    levels: Levels


class Mixer:
    """Holds one split's speech and noise on the device, and makes batches of its noisy utterances there.

    The samples are exactly those of `Utterance.audio`.

    Args:
        task: The task.
        split: "train", "dev" or "test".
    """

    def __init__(self, task: Task, split: str) -> None:
        sources = [source for (own, _), source in task._noises.items() if own == split]
        speech = [one.clean for one in task._speech[split] if one._unread is None]
        self._recordings = [one for one in [*speech, *(clip for one in sources for clip in one.clips)] if len(one)]
        places = np.cumsum([0, *(len(one) + _OVERHANG for one in self._recordings)])
        usable = places[-1] < 2**31 and all(one.dtype == np.float32 for one in self._recordings)
        self._places = {id(one): place for one, place in zip(self._recordings, places.tolist(), strict=False) if usable}
        self._layers, self._rate = max((source.layers for source in sources), default=0), task.rate
        self.nbytes = 4 * int(places[-1])

    def can_mix(self, utterances: Iterable[Utterance]) -> bool:
        """Whether some of these are noisy, and all are made of this split's recordings.

        Args:
            utterances: Those to be packed.
        """
        noisy = False
        for one in utterances:
            if (mixture := one._mixture) is None and (one._unread is not None or one.noise is not None):
                return False
            parts = [one.clean] if mixture is None else [mixture.speech, *mixture.source.clips[:1]]
            if not all(id(part) in self._places for part in parts):
                return False
            noisy |= mixture is not None
        return noisy

    def orders(self, utterances: Sequence[Utterance], layout: Layout) -> Orders:
        """The little that must go to the device for one batch. It runs on the host.

        Args:
            utterances: Utterances that it `can_mix`.
            layout: Where some of them go.
        """
        sources = np.zeros((*layout.members.shape, 1 + self._layers, 3), np.int32)
        levels = np.zeros((*layout.members.shape, len(Levels._fields)), np.float32)
        for index, lane, slot, _ in layout.places():
            mixture = utterances[index]._mixture
            parts = [(utterances[index].clean if mixture is None else mixture.speech, 0)]
            parts += (
                [] if mixture is None else [(mixture.source.clips[clip], start) for clip, start in mixture.segments]
            )
            sources[lane, slot, : len(parts)] = [(self._places[id(part)], len(part), start) for part, start in parts]
            levels[lane, slot] = Levels() if mixture is None else mixture.levels
        return Orders(layout.spans, layout.members, sources, Levels(*np.moveaxis(levels, 2, 0)))

    def mixing(self, capacity: int, window: Window) -> Any:
        """A function from `orders` to their batch of waveforms, for lanes of so many frames.

        Args:
            capacity: The frames in a lane.
            window: The samples in a frame, and their step.
        """
        return jax.tree_util.Partial(_mixing(self._rate, capacity, window), self._samples)

    @functools.cached_property
    def _samples(self) -> Array:
        return jax.device_put(
            np.concatenate([part for one in self._recordings for part in (one, np.resize(one[:_OVERHANG], _OVERHANG))])
        )


@functools.cache
def _mixing(rate: int, capacity: int, window: Window) -> Compiled[Packed]:
    def lane(samples: Array, orders: Orders) -> Packed:
        """Samples are fetched in blocks of one hop, since a gather of single ones is slow on every device."""
        owners = orders.spans.owners(rows := capacity + window.gap)
        places, sizes, starts = orders.sources[owners].T
        positions = places + (starts + window.hop * (jnp.arange(rows) - orders.spans.starts[owners])) % sizes.clip(1)
        block = functools.partial(
            jax.lax.dynamic_slice_in_dim, samples, slice_size=window.hop, allow_negative_indices=False
        )
        speech, *layers = (
            jnp.where(size[:, None] > 0, jax.vmap(block)(own), 0) for own, size in zip(positions, sizes, strict=True)
        )
        levels = jax.tree.map(lambda leaf: leaf[owners, None], orders.levels)
        mixed = jnp.where(sizes[1, :, None] > 0, sum(levels.applied(speech, functools.reduce(jnp.add, layers))), speech)
        values = mixed.ravel()[: (capacity - 1) * window.hop + window.size]
        return Packed(values, None, "waveform", rate, spans=orders.spans, members=orders.members)

    def mix_noise(samples: Array, orders: Orders) -> Packed:
        return jax.vmap(lane, (None, 0))(samples, orders)

    return Compiled(mix_noise, plain_loops=True)
