"""Boosted MMI on top of the GMM chain, and the descent that networks share with it."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxasr import nnet
from jaxasr.adapt import fmmi
from jaxasr.benchmark._acoustic import Trained
from jaxasr.benchmark._gmm_chain import Step, chain_settings, floor_of, remember, sat, training_speech
from jaxasr.benchmark._speech import Speech, sequences
from jaxasr.benchmark._workbench import Workbench
from jaxasr.core._sampling import seeded
from jaxasr.hmm import HMM, Preceded, mmi
from jaxasr.mixtures import em, from_kmeans

_BATCH_SECONDS = 24
_DEVELOPMENT_FRAMES = 80_000
_REGION_FRAMES, _REGION_ITERATIONS = 200, 5


def gmm_bmmi(bench: Workbench, scale: float = 0.1, boost: float = 0.1) -> Trained:
    """`sat`, and then boosted MMI by extended Baum-Welch."""

    def train() -> Trained:
        before, speech = sat(bench), training_speech(bench, "train", sat)
        return before._replace(hmm=_extended_baum_welch(bench, before, speech, criterion(before, scale, boost)))

    return remember(bench, "gmm-bmmi", train, bench.preset.mmi_rounds, bench.preset.round_frames, scale, boost)


def gmm_fbmmi(bench: Workbench, scale: float = 0.1, boost: float = 0.1, rate: float = 0.005) -> Trained:
    """`sat`, then offsets to its features by boosted MMI, and then the mixtures on those features, likewise."""
    sizes = bench.preset

    def train() -> Trained:
        before, speech = sat(bench), training_speech(bench, "train", sat)
        rows, goal = speech.thinned(sizes.fmmi_regions * _REGION_FRAMES).rows, criterion(before, scale, boost)
        regions = from_kmeans(bench.key, rows, min(sizes.fmmi_regions, len(rows) // _REGION_FRAMES + 1))
        start = fmmi.Offsets(em.fit(regions, rows, _REGION_ITERATIONS)[0])  # type: ignore[arg-type]
        loss = eqx.Partial(_offsets_loss, Preceded(start, before.hmm.emissions), goal)
        matrix = descend_sequences(bench, "feature-space MMI", start.matrix, loss, sat, ("adam", rate, rate / 4))
        offsets = eqx.tree_at(lambda own: own.matrix, start, matrix)
        hmm = _extended_baum_welch(bench, before, speech.through(offsets), goal)
        return before._replace(hmm=HMM(Preceded(offsets, hmm.emissions), hmm.self_loops))

    own = sizes.mmi_rounds, sizes.round_frames, sizes.fmmi_regions, scale, boost, rate
    return remember(bench, "gmm-fbmmi", train, own, bench.task.fingerprints["dev"])


def criterion(trained: Trained, scale: float, boost: float) -> mmi.Criterion:
    topology = trained.topology
    graph = jax.device_put(topology.loop())
    return mmi.Criterion(graph, trained.hmm.self_loops, topology.units, scale, boost, pruned=True)


def descend_sequences(
    bench: Workbench, label: str, model: Any, loss: Any, step: Step, rates: tuple[str, float, float]
) -> Any:
    """The preset's rounds of MMI, on whole utterances as `step`'s acoustic model hears them."""
    sizes, topology = bench.preset, step(bench).topology
    speech = training_speech(bench, "train", step).thinned(sizes.mmi_rounds * sizes.round_frames)
    batches = sequences(bench, "train", speech, topology, _BATCH_SECONDS)
    held_out = training_speech(bench, "dev", step).thinned(_DEVELOPMENT_FRAMES)
    development = sequences(bench, "dev", held_out, topology, _BATCH_SECONDS)
    steps = -(-len(batches) * min(sizes.round_frames, len(speech.rows)) // len(speech.rows))

    def of_round(index: int) -> Iterable[mmi.Batch]:
        order = itertools.cycle(seeded(bench.task.seed, label).permutation(len(batches)))
        return (batches[place] for place in itertools.islice(order, index * steps, (index + 1) * steps))

    return descend(
        bench, label, model, loss, (*rates, steps * sizes.mmi_rounds), of_round, development, sizes.mmi_rounds
    )


def descend(
    bench: Workbench,
    label: str,
    model: Any,
    loss: Any,
    rates: tuple[str, float, float, int],
    batches: Callable[[int], Iterable[Any]],
    development: Any,
    rounds: int,
) -> Any:
    """`nnet.train`, with its latest checkpoint in the cache, so that an interrupted run resumes."""
    arguments = model, loss, nnet.optimizer(*rates), batches, development, rounds
    inputs = label, chain_settings(bench), bench.task.fingerprints, bench.front_end, model, jax.tree.leaves(loss)
    sizes = rates, rounds, bench.preset.round_frames, bench.preset.batch_frames
    with bench._cache.draft((inputs, sizes)) as (last, keep):
        checkpoints = nnet.train(*arguments, key=bench.key, patience=bench.preset.patience, resume=last)
        with bench._progress.over(checkpoints, label, rounds) as each:
            for last in each:
                keep(last)
    bench._progress.say(f"  development loss by round: {np.round(last.losses, 4).tolist()}")
    return last.best(model)


def _extended_baum_welch(bench: Workbench, before: Trained, speech: Speech, goal: mmi.Criterion) -> HMM:
    hmm, sizes, floor = before.hmm, bench.preset, floor_of(bench, speech)
    speech = speech.thinned(sizes.mmi_rounds * sizes.round_frames)
    batches = sequences(bench, "train", speech, before.topology, _BATCH_SECONDS)
    parts = min(max(len(speech.rows) // sizes.round_frames, 1), len(batches))
    with bench._progress.over(range(sizes.mmi_rounds), "extended Baum-Welch") as each:
        for index in each:
            hmm, _ = mmi.step(hmm, batches[index % parts :: parts], goal, floor)
    return hmm


def _offsets_loss(model: Preceded, goal: mmi.Criterion, matrix: Any, batch: mmi.Batch, key: Any) -> tuple[Any, Any]:
    return nnet.sequence_loss(eqx.tree_at(lambda own: own.transform.matrix, model, matrix), batch, criterion=goal)
