"""The recipe for whole-word GMM-HMMs: flat start, then Baum-Welch while the mixtures double."""

import itertools
from collections.abc import Iterator

from jaxasr.benchmark._workbench import Workbench
from jaxasr.data import training_batches
from jaxasr.hmm import HMM, WholeWords, baum_welch
from jaxasr.mixtures import variance_floor


def topology(bench: Workbench) -> WholeWords:
    return WholeWords(bench.task.vocabulary, bench.preset.states_per_word)


def train_hmm(bench: Workbench, multi_condition: bool) -> HMM:
    """Train on the training speech as `bench.front_end` delivers it."""
    preset, words = bench.preset, topology(bench)
    copies = preset.copies if multi_condition else 0
    schedule = list(_schedule(preset.components, preset.iterations))

    def train() -> HMM:
        label = f"training on {'multi-condition' if copies else 'clean'} speech"
        with bench._progress.over(schedule, label) as each:
            clean = bench.task.utterances("train")
            features = bench.frames(itertools.chain(clean, bench.task.stereo(copies) if copies else ()))
            batches = training_batches(features, [words.transcript(one.words) for one in clean] * (1 + copies))
            del features
            data = [frames for frames, _ in batches]
            hmm, floor = baum_welch.flat_start(data, words.num_states), variance_floor(data, preset.variance_floor)
            for components in each:
                hmm, _ = baum_welch.step(baum_welch.split(hmm, components), batches, floor)
        return hmm

    return bench._remember("train", ("hmm", words, schedule, preset.variance_floor, copies), train)


def _schedule(components: int, iterations: int) -> Iterator[int]:
    """The size of the mixtures in each iteration."""
    size = 1
    yield from [size] * 2 * iterations
    while size < components:
        size = min(2 * size, components)
        yield from [size] * iterations
