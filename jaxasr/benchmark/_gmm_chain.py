"""The GMM chain: monophones, tied triphones, LDA with MLLT, and speaker-adaptive training.

Each step trains on the alignments that the step before it, trained on clean speech, makes of the clean copies.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from jaxasr.adapt import lda, mllt
from jaxasr.benchmark._acoustic import Trained, schedule, train_hmm
from jaxasr.benchmark._speakers import FMLLR, adapted
from jaxasr.benchmark._speech import Alignments, Speech, align, clean_bench, heard
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._errors import InputError
from jaxasr.core._sampling import spread
from jaxasr.core._transform import chain
from jaxasr.features import Affine, Splice
from jaxasr.hmm import HMM, Topology, Triphones, aligned, tie_states
from jaxasr.mixtures import variance_floor

Value = TypeVar("Value")
Step = Callable[[Workbench], Trained]

_STATICS, _CONTEXT, _DIM = 13, 4, 40
_LEAST_FRAMES = 100  # For a tied state, in each copy of the speech.
_ESTIMATE_FRAMES = 600_000  # Enough for the few parameters of a tree, of LDA or of MLLT.
_LDA_ROWS = 8192
_FLAT_START_UTTERANCES = 600
_MLLT_COMPONENTS = 4


def mono(bench: Workbench) -> Trained:
    """Monophones, with about as many Gaussians in all as the triphones get."""
    sizes = bench.preset
    return _monophones_after(
        bench, _realigned, max(sizes.tied_components * sizes.tied_states // _monophones(bench).num_states, 1)
    )


def tri(bench: Workbench) -> Trained:
    """Cross-word triphones, tied by decision trees."""
    _monophones(bench)

    def train() -> Trained:
        labels, speech = alignments(bench, "train", mono), heard(bench, "train")
        topology = _tied(bench, labels, speech)
        return _trained(bench, labels.label(speech, topology), topology)

    return remember(bench, "tri", train)


def lda_mllt(bench: Workbench) -> Trained:
    """Nine frames of cepstra, cut to 40 dimensions by LDA and turned by MLLT."""

    def train() -> Trained:
        labels = alignments(bench, "train", baseline if bench.task.lexicon is None else tri)
        speech = labels.label(heard(bench, "train"), labels.topology)
        splice = chain(Affine(np.eye(_STATICS, speech.rows.shape[1])), Splice(_CONTEXT, _CONTEXT))
        part = speech.thinned(_ESTIMATE_FRAMES)
        projection = lda(_in_chunks(part.through(splice)), labels.topology.num_states, _DIM)
        part = part.through(chain(splice, projection))
        topology = _tied(bench, labels, part)
        front_end = chain(splice, projection.then(_mllt(bench, labels.label(part, topology), topology)))
        trained = _trained(bench, labels.label(speech.through(front_end), topology), topology)
        return trained._replace(front_end=front_end)

    return remember(bench, "lda-mllt", train)


def sat(bench: Workbench) -> Trained:
    """Speaker-adaptive training: the mixtures and each speaker's fMLLR transform are fitted in turn."""

    def train() -> Trained:
        before, labels = lda_mllt(bench), alignments(bench, "train", lda_mllt)
        speech = labels.label(heard(bench, "train").through(before.front_end), before.topology)
        normalised = _adapted(speech, _adapter(before.hmm, before.hmm))
        topology = _tied(bench, labels, normalised)
        speech = labels.label(speech, topology)
        unadapted, first = (
            _trained(bench, speech, topology),
            _trained(bench, speech._replace(rows=normalised.rows), topology),
        )
        normalised = _adapted(speech, _adapter(unadapted.hmm, first.hmm))
        hmm = _trained(bench, normalised, topology, first.hmm).hmm
        return Trained(hmm, topology, before.front_end, _adapter(unadapted.hmm, hmm))

    return remember(bench, "sat", train)


def baseline(bench: Workbench) -> Trained:
    """The benchmark's own recipe, as a step of the chain."""
    return Trained(train_hmm(bench), bench.topology)


def realigned_baseline(bench: Workbench, floor: float) -> Trained:
    """Mixtures for the baseline's own states, on the workbench's features and under this variance floor."""

    def train() -> Trained:
        speech = alignments(bench, "train", baseline).label(heard(bench, "train"), bench.topology)
        preset = dataclasses.replace(bench.preset, tied_components=bench.preset.components, tied_floor=floor)
        return _trained(dataclasses.replace(bench, preset=preset), speech, bench.topology)

    return remember(bench, "realigned baseline", train, floor)


def training_speech(bench: Workbench, split: str, step: Step) -> Speech:
    """The speech as `step`'s acoustic model hears it, with the states that `step` gives its clean copies."""

    def compute() -> Speech:
        return alignments(bench, split, step).label(_as_heard(bench, split, step), step(bench).topology)

    return remember(bench, "labelled speech", compute, step.__name__, bench.task.fingerprints[split])


def alignments(bench: Workbench, split: str, step: Step) -> Alignments:
    """Of a split's clean speech, by `step` as trained on clean speech."""
    bench = clean_bench(bench)

    def compute() -> Alignments:
        return align(bench, split, _as_heard(bench, split, step), *step(bench)[:2])

    return remember(bench, "alignments", compute, step.__name__, bench.task.fingerprints[split])


def remember(bench: Workbench, name: str, compute: Callable[[], Value], *more: Any) -> Value:
    """Under every setting that the chain depends on, and `more`."""
    return bench._remember("train", (name, *chain_settings(bench), *more), compute)


def chain_settings(bench: Workbench) -> tuple[Any, ...]:
    names = ("components", "iterations", "variance_floor", "tied_states", "tied_components", "tied_floor")
    return bench.topology, bench._copies, [getattr(bench.preset, name) for name in names]


def _as_heard(bench: Workbench, split: str, step: Step) -> Speech:
    trained, speech = step(bench), heard(bench, split)
    speech = speech.through(trained.front_end) if len(trained.front_end) else speech
    if trained.speakers is None:
        return speech
    return _adapted(alignments(bench, split, lda_mllt).label(speech, trained.topology), trained.speakers)


def _flat_start(bench: Workbench) -> Trained:
    """Small monophones from Baum-Welch, on a part of the speech."""
    speech = {**bench.task._speech, "train": spread(bench.task._speech["train"], _FLAT_START_UTTERANCES)}
    preset = dataclasses.replace(bench.preset, components=2, variance_floor=bench.preset.tied_floor)
    task = dataclasses.replace(bench.task, _speech=speech)
    return baseline(dataclasses.replace(bench, task=task, preset=preset, _topology=_monophones(bench)))


def _realigned(bench: Workbench) -> Trained:
    return _monophones_after(bench, _flat_start, bench.preset.tied_components)


def _monophones_after(bench: Workbench, step: Step, components: int) -> Trained:
    def train() -> Trained:
        speech = alignments(bench, "train", step).label(heard(bench, "train"), topology := _monophones(bench))
        preset = dataclasses.replace(bench.preset, tied_components=components)
        return _trained(dataclasses.replace(bench, preset=preset), speech, topology)

    return remember(bench, "monophones", train, step.__name__)


def _monophones(bench: Workbench) -> Triphones:
    if bench.task.lexicon is None:
        raise InputError(f"mono and tri model phones, and {bench.task.name} has no lexicon; use an4, or give one")
    return Triphones({word: bench.task.lexicon[word] for word in bench.task.vocabulary}, bench.task.language_model)


def _tied(bench: Workbench, labels: Alignments, speech: Speech) -> Topology:
    if not isinstance(old := labels.topology, Triphones):
        return old
    part = labels.label(speech.thinned(_ESTIMATE_FRAMES), old)
    contexts = np.concatenate([old.contexts(states) for states in part.each(part.states)])
    least = _LEAST_FRAMES * max(len(part.rows) / len(labels.states), 1)
    return tie_states(old, part.rows, contexts, max(bench.preset.tied_states, old.monophones.num_states), least)


def _trained(bench: Workbench, speech: Speech, topology: Topology, start: HMM | None = None) -> Trained:
    """Mixtures that double up to the preset's size or, from a `start`, a few more iterations."""
    sizes, (blocks, floor) = bench.preset, _blocks(bench, speech)
    mixture: Any = aligned.start(blocks, topology.num_states, floor) if start is None else start.emissions
    plan = [size for size in schedule(sizes.tied_components, sizes.iterations) if size > 1]
    with bench._progress.over(
        plan[-sizes.iterations :] if start else plan, f"training {topology.num_states} states"
    ) as each:
        for size in each:
            mixture, _ = jax.block_until_ready(aligned.step(mixture.split(size), blocks, floor))
    return Trained(HMM(mixture, aligned.self_loops(speech.each(speech.states), topology.num_states)), topology)


def _blocks(bench: Workbench, speech: Speech) -> tuple[aligned.Blocks, jax.Array]:
    return aligned.by_state(speech.rows, speech.states), floor_of(bench, speech)  # type: ignore[arg-type]


def floor_of(bench: Workbench, speech: Speech) -> jax.Array:
    return variance_floor(speech.rows[::8], bench.preset.tied_floor)


def _mllt(bench: Workbench, speech: Speech, topology: Topology) -> Affine:
    transform, (blocks, floor) = Affine(np.eye(_DIM)), _blocks(bench, speech)
    mixture = aligned.start(blocks, topology.num_states, floor).split(_MLLT_COMPONENTS)
    with bench._progress.over(range(2 * bench.preset.iterations), "estimating MLLT") as each:
        for _ in each:
            transform, mixture, _objective = jax.block_until_ready(mllt.step(transform, mixture, blocks, floor))
    return transform


def _adapter(unadapted: HMM, normalised: HMM) -> FMLLR:
    return FMLLR(unadapted, normalised.emissions)  # type: ignore[arg-type]


def _adapted(speech: Speech, adapter: FMLLR) -> Speech:
    speakers = speech.speakers.tolist()
    transforms = adapter.supervised(speech.each(speech.rows), speech.each(speech.states), speakers)
    return speech.holding(adapted(speech.frames(), speakers, transforms))


def _in_chunks(speech: Speech) -> Iterator[tuple[Any, Any]]:
    for start in range(0, len(speech.rows), _LDA_ROWS):
        rows, states = (own[start : start + _LDA_ROWS] for own in (speech.rows, speech.states))  # type: ignore[index]
        spare = _LDA_ROWS - len(rows)
        yield np.pad(rows, [(0, spare), (0, 0)]), np.pad(states, (0, spare), constant_values=-1)
