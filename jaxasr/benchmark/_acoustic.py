"""The recipe for the baseline's GMM-HMMs: flat start, then Baum-Welch while the mixtures double."""

from collections.abc import Iterator
from typing import NamedTuple

from jaxasr.benchmark._speakers import FMLLR
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._transform import Chain, chain
from jaxasr.hmm import HMM, Topology, baum_welch
from jaxasr.mixtures import variance_floor


class Trained(NamedTuple):
    """What a stage at `model` builds: an acoustic model, with what it needs beyond the workbench's front end."""

    hmm: HMM
    topology: Topology
    front_end: Chain = chain()
    """Stages to add at the end."""
    speakers: FMLLR | None = None
    """What adapts the features to each test speaker."""


def train_hmm(bench: Workbench) -> HMM:
    """Train on the training speech as `bench.front_end` delivers it."""
    preset, words, copies = bench.preset, bench.topology, bench._copies
    plan = list(schedule(preset.components, preset.iterations))

    def train() -> HMM:
        label = f"training on {'multi-condition' if copies else 'clean'} speech"
        with bench._progress.over(plan, label) as each:
            batches = bench.training_batches()
            data = [frames for frames, _ in batches]
            hmm, floor = baum_welch.flat_start(data, words.num_states), variance_floor(data, preset.variance_floor)
            for components in each:
                hmm, _ = baum_welch.step(baum_welch.split(hmm, components), batches, floor)
        return hmm

    return bench._remember("train", ("hmm", words, plan, preset.variance_floor, copies), train)


def schedule(components: int, iterations: int) -> Iterator[int]:
    """The size of the mixtures in each iteration."""
    size = 1
    yield from [size] * 2 * iterations
    while size < components:
        size = min(2 * size, components)
        yield from [size] * iterations
