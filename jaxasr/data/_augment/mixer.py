"""Mixing noise on the device, from speech and noise that are sent there once."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr.core._batches.layout import Window
from jaxasr.core._batches.packing import Layout, Packed
from jaxasr.core._devices.compiling import Compiled
from jaxasr.data._augment.mixing import Levels
from jaxasr.data._tasks.task import SPLITS, Task
from jaxasr.data._utterance import Utterance

_OVERHANG = 2048  # Each recording is followed by so many of its first samples, for a block that wraps around.


class Orders(NamedTuple):
    """What to mix in each slot of a batch.

    Attributes:
        layout: Where the utterances go.
        sources: For the speech and then each layer of noise: the recording's place, its size, and the first sample.
            An unused layer has a size of zero.
        levels: The levels.
    """

    layout: Layout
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
        self._task, recordings = task, _recordings(task, split)  # The task keeps the recordings, and so their ids.
        places = itertools.accumulate((len(one) + _OVERHANG for one in recordings), initial=0)
        self._places = dict(zip(map(id, recordings), places, strict=False))
        self._layers = max(source.layers for (own, _), source in task._noises.items() if own == split)
        wrapped = (part for one in recordings for part in (one, np.resize(one[:_OVERHANG], _OVERHANG)))
        self._samples = jax.device_put(np.concatenate(list(wrapped), dtype=np.float32))

    @staticmethod
    def split_of(task: Task, utterances: Sequence[Utterance]) -> str | None:
        """The split whose mixer can make all these utterances. It is None if the host must, or if none is noisy.

        Args:
            task: The task.
            utterances: Those to be packed.
        """
        mixtures = [one._mixture for one in utterances if one._mixture is not None]
        plain = [one for one in utterances if one._mixture is None]
        if not mixtures or any(one._lazy_audio is not None or one.noise is not None for one in plain):
            return None
        # The host adds layers of noise in their own precision, and only a single one is then the same in float32.
        exact = [one.speech for one in mixtures] + [one.clean for one in plain]
        exact += [clip for source in {one.source for one in mixtures} if source.layers > 1 for clip in source.clips]
        if any(part.dtype != np.float32 for part in exact):
            return None
        needed = {id(part) for one in mixtures for part in (one.speech, one.source.clips[0])}
        needed |= {id(one.clean) for one in plain}
        for split in SPLITS:
            if needed <= set(map(id, recordings := _recordings(task, split))):
                return split if sum(len(one) + _OVERHANG for one in recordings) < 2**31 else None
        return None

    def orders(self, utterances: Sequence[Utterance], layout: Layout) -> Orders:
        """The little that must go to the device for one batch. It runs on the host.

        Args:
            utterances: Utterances of this split, as `split_of` tells.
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
        return Orders(layout, sources, Levels(*np.moveaxis(levels, 2, 0)))

    def mixing(self, window: Window) -> Any:
        """A function from `orders` to their batch of waveforms.

        Args:
            window: The samples in a frame, and their step.
        """
        return jax.tree_util.Partial(_mixing(self._task.rate, window), self._samples)


def _recordings(task: Task, split: str) -> list[np.ndarray]:
    noise = (clip for (own, _), source in task._noises.items() if own == split for clip in source.clips)
    return [*(one.clean for one in task._speech[split] if one._lazy_audio is None), *noise]


@functools.cache
def _mixing(rate: int, window: Window) -> Compiled[Packed]:
    def lane(samples: Array, orders: Orders) -> Packed:
        """Samples are fetched in blocks of one hop, since a gather of single ones is slow on every device."""
        spans, capacity = orders.layout.spans, len(orders.layout.mask)
        owners = spans.owners(rows := capacity + window.gap)
        places, sizes, starts = orders.sources[owners].T
        positions = places + (starts + window.hop * (jnp.arange(rows) - spans.starts[owners])) % sizes.clip(1)
        block = functools.partial(
            jax.lax.dynamic_slice_in_dim, samples, slice_size=window.hop, allow_negative_indices=False
        )
        speech, *layers = (
            jnp.where(size[:, None] > 0, jax.vmap(block)(own), 0) for own, size in zip(positions, sizes, strict=True)
        )
        levels = jax.tree.map(lambda leaf: leaf[owners, None], orders.levels)
        mixed = jnp.where(sizes[1, :, None] > 0, sum(levels.applied(speech, functools.reduce(jnp.add, layers))), speech)
        values = mixed.ravel()[: (capacity - 1) * window.hop + window.size]
        return Packed(values, None, "waveform", rate, layout=orders.layout)

    def mix_noise(samples: Array, orders: Orders) -> Packed:
        return jax.vmap(lane, (None, 0))(samples, orders)

    return Compiled(mix_noise, plain_loops=True)
