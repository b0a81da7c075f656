"""A task's utterances through a front end, end to end in batches of one shape that stay on the device."""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax

from jaxasr.core._batches.batching import on_lanes
from jaxasr.core._batches.layout import Shape, Window, lay_out, pack, shape_for_device, unpack, window_of
from jaxasr.core._batches.packing import Layout, Packed, packs
from jaxasr.core._devices.device import accelerated
from jaxasr.core._devices.dispatch import run_batches
from jaxasr.core._devices.sharding import map_shards
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Chain, Transform, chain
from jaxasr.data import Mixer, Task, Utterance
from jaxasr.features import Framing, Log, Spectrum, is_enhancer
from jaxasr.systems._cache import Cache

_CPU_FRAMES = 8192  # Eight lanes, which are one vector in the search.
_LANES_FOR_FEW, _MOST_LANES_FOR_FEW = 2, 32  # A few utterances are not padded to an accelerator's whole batch.
_SPLITS = "train", "dev", "test"


class Stretches(NamedTuple):
    """A front end as several programs, so that systems which differ in one stage share the others."""

    parts: tuple[Chain, ...]

    def __call__(self, batch: Packed) -> Packed:
        for part in self.parts:
            batch = on_lanes(part, batch)
        return batch

    def prepare(self, batch: Packed) -> Packed:
        """Start to compile them, and return the shapes of the result."""
        for part in self.parts:
            batch = on_lanes.prepare(part, batch)
        return batch


class Spectra(NamedTuple):
    """Utterances' spectra on the device, which every system with the same framing can start from."""

    layouts: list[Layout]
    batches: list[Packed]

    @property
    def nbytes(self) -> int:
        return sum(leaf.nbytes for leaf in jax.tree.leaves(self.batches))


def takes_lanes(front_end: Transform) -> bool:
    """Whether a front end is made only of stages that take packed utterances, from the waveform on."""
    return packs(front_end := chain(front_end)) and list(map(type, front_end.stages[:2])) == [Framing, Spectrum]


def split_at_spectra(front_end: Transform) -> tuple[Chain, Stretches]:
    stages = chain(front_end).stages
    cuts = {2, len(stages), *(place + 1 for place, stage in enumerate(stages) if isinstance(stage, Log))}
    cuts |= {place + side for place, stage in enumerate(stages) if is_enhancer(stage) for side in (0, 1)}
    parts = (chain(*stages[start:end]) for start, end in itertools.pairwise(sorted(cuts)))
    return chain(*stages[:2]), Stretches(tuple(parts))


def shape_of(task: Task, cache: Cache, window: Window) -> Shape:
    """The one shape of a task's batches, which suits each of its splits in all their conditions."""

    def compute() -> Shape:
        groups = [
            window.frames_in([one.samples for where in conditions for one in task.references(split, where)])
            for split in _SPLITS
            for conditions in [task.conditions(split)[: 1 if split == "train" else None]]
        ]
        return shape_for_device([group for group in groups if len(group)], _CPU_FRAMES, window.gap)

    return cache.hold(("shape", task.fingerprints, window, accelerated()), compute, lambda _: 0)


def spectra_of(task: Task, cache: Cache, analysis: Chain, utterances: Sequence[Utterance]) -> Spectra:
    layouts, mixing, batches = _waveforms(task, cache, analysis, utterances)
    return Spectra(layouts, list(run_batches(_through, (mixing, Stretches((analysis,))), batches, map_shards)))


def frames_of(task: Task, cache: Cache, front_end: Transform, utterances: Sequence[Utterance]) -> list[Frames]:
    """Each utterance's features, on the host."""
    (analysis, rest), train = split_at_spectra(front_end), task.references("train")
    shape = shape_of(task, cache, window := window_of(analysis))
    lengths = window.frames_in([one.samples for one in utterances])
    batches: Iterable[Any]
    if len(utterances) == len(train) and all(map(operator.is_, utterances, train)):  # Most systems learn from these.
        compute = functools.partial(spectra_of, task, cache, analysis, utterances)
        layouts, batches = cache.hold_latest("spectra", (task.fingerprints["train"], analysis), compute)
        shared = None, rest
    elif shape.lanes > _MOST_LANES_FOR_FEW and lengths.sum() < _LANES_FOR_FEW * shape.capacity:
        layouts = lay_out(lengths, shape._replace(lanes=_LANES_FOR_FEW), window.gap)
        shared, batches = (None, Stretches((chain(front_end),))), _from_the_host(utterances, layouts, window)
    else:
        layouts, mixing, batches = _waveforms(task, cache, analysis, utterances)
        shared = mixing, Stretches((analysis, *rest.parts))
    found = jax.device_get(list(run_batches(_through, shared, batches, map_shards)))
    frames = dict(itertools.chain.from_iterable(map(unpack, found, layouts)))
    return [frames[index] for index in range(len(utterances))]


def _waveforms(
    task: Task, cache: Cache, analysis: Chain, utterances: Sequence[Utterance]
) -> tuple[list[Layout], Any, Iterator[Any]]:
    """The layouts, and either the orders for a function that mixes on the device, or audio from the host."""
    window = window_of(analysis)
    lengths = window.frames_in([one.samples for one in utterances])
    layouts = lay_out(lengths, shape_of(task, cache, window), window.gap)
    if split := Mixer.split_of(task, utterances):
        mixer = cache.hold_latest("mixer", (task.fingerprints[split], id(task)), lambda: Mixer(task, split))
        return layouts, mixer.mixing(window), (mixer.orders(utterances, one) for one in layouts)
    return layouts, None, _from_the_host(utterances, layouts, window)


def _from_the_host(utterances: Sequence[Utterance], layouts: list[Layout], window: Window) -> Iterator[Packed]:
    return (pack(_Audio(utterances), layout, window) for layout in layouts)  # type: ignore[arg-type]


class _Audio(NamedTuple):
    """Each utterance's audio is read or mixed only when its batch is made."""

    utterances: Sequence[Utterance]

    def __getitem__(self, index: int) -> Frames:  # type: ignore[override]
        return self.utterances[index].audio


def _through(shared: tuple[Any, Stretches], batch: Any) -> Packed:
    mixing, stretches = shared
    return stretches(batch if mixing is None else mixing(batch))
