"""Sequence-discriminative training by boosted MMI (Povey et al., 2008; Tachioka et al., 2016, eq. 11–13).

No lattices are needed. The denominator is the whole decoding graph. For a large vocabulary it is `hmm.state_bigram`
instead, and the numerator is the sequence of states in the alignment.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxasr import nnet
from jaxasr.adapt import fmmi
from jaxasr.core._sampling import seeded
from jaxasr.data import sequence_batches
from jaxasr.decode import needs_a_beam, summing_graph
from jaxasr.hmm import HMM, Preceded, Topology, mmi
from jaxasr.io.files import PathLike
from jaxasr.mixtures import em, from_kmeans
from jaxasr.recipes._checkpoints import resumed
from jaxasr.recipes._descent import descend
from jaxasr.recipes._dnn import hybrid_of, with_emissions
from jaxasr.recipes._gmm import Trained, floor_of
from jaxasr.recipes._piece_batches import piece_batches
from jaxasr.recipes._speech import Speech, identities, identity, require_labelled

_DEVELOPMENT_FRAMES = 80_000
_DRAWS = 16
_REGION_FRAMES, _REGION_ITERATIONS = 200, 5


def dnn_mmi(
    train: Speech,
    dev: Speech,
    model: Trained,
    *,
    scale: float = 0.1,
    boost: float = 0.1,
    smoothing: float = 0.0,
    learning_rate: float = 0.0002,
    **training: Any,
) -> Trained:
    """Train a network on whole utterances by boosted MMI.

    Args:
        train: The training speech, `labelled`.
        dev: The development speech, likewise. Training keeps the parameters with the least loss on it.
        model: A model with a trained network.
        scale: The acoustic scale, κ.
        boost: The boosting factor, b. Zero gives plain MMI.
        smoothing: The weight of the cross-entropy loss that is mixed in.
        learning_rate: The rate at the start, for a batch's mean loss.
        **training: `decay` (4), the factor by which that rate falls; `rate_frames`, if the rate is meant for batches of
            so many frames and is to grow with the batch, as SGD's should; `rounds` (4); `round_frames` (400,000);
            `seed`; and the `descent` settings of `cross_entropy`.
    """
    loss = eqx.Partial(
        nnet.sequence_loss,
        criterion=criterion(model, _alignments(train), scale, boost),
        smoothing=np.float32(smoothing),
    )
    network = _descend(
        hybrid_of(model), loss, train, dev, model.topology, learning_rate, "training by boosted MMI", **training
    )
    return with_emissions(model, network)


def gmm_mmi(
    train: Speech,
    model: Trained,
    *,
    scale: float = 0.1,
    boost: float = 0.1,
    variance_floor: float = 0.01,
    rounds: int = 4,
    round_frames: int = 400_000,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Trained:
    """Train GMMs by boosted MMI, with extended Baum-Welch updates.

    Args:
        train: The training speech, `labelled` by `model`.
        model: GMM-HMMs that were trained by maximum likelihood.
        scale: The acoustic scale, κ.
        boost: The boosting factor, b. Zero gives plain MMI.
        variance_floor: The least variance, as a fraction of the data's.
        rounds: The number of updates.
        round_frames: About how many frames each update is estimated from.
        checkpoints: A folder in which the model is saved after each iteration. The same call then resumes from there.
        progress: Show progress on standard error.
    """
    require_labelled(train)
    hmm, goal, floor = model.hmm, criterion(model, _alignments(train), scale, boost), floor_of(train, variance_floor)
    batches = _sequences(train := train.thinned(rounds * round_frames), model.topology)
    shares = min(max(len(train.rows) // round_frames, 1), len(batches))
    draws = _DRAWS if needs_a_beam(model.topology) else None

    def step(hmm: HMM, index: int) -> HMM:
        return mmi.step(hmm, batches[index % shares :: shares], goal, floor, draws=draws)[0]

    saving: dict[str, Any] = {"inputs": lambda: (identity(train), goal, floor, shares), "checkpoints": checkpoints}
    return model._replace(
        hmm=resumed(step, hmm, range(rounds), label="extended Baum-Welch", progress=progress, **saving)
    )


def gmm_fmmi(
    train: Speech,
    dev: Speech,
    model: Trained,
    *,
    regions: int = 400,
    scale: float = 0.1,
    boost: float = 0.1,
    learning_rate: float = 0.005,
    variance_floor: float = 0.01,
    seed: int = 0,
    **training: Any,
) -> Trained:
    """Feature-space boosted MMI (Povey et al., 2005): train offsets to the features, and then `gmm_mmi` on the result.

    Args:
        train: The training speech, `labelled` by `model`.
        dev: The development speech, likewise. Training keeps the offsets with the least loss on it.
        model: GMM-HMMs that were trained by maximum likelihood.
        regions: The number of Gaussians whose posteriors the offsets are computed from.
        scale: The acoustic scale, κ.
        boost: The boosting factor, b.
        learning_rate: The offsets' rate at the start. It falls to a quarter.
        variance_floor: The least variance, as a fraction of the data's.
        seed: The seed of the regions and of the order of the batches.
        **training: `rounds` (4), `round_frames` (400,000), and the `descent` settings of `cross_entropy`.
    """
    rows = train.thinned(regions * _REGION_FRAMES).rows
    clusters = from_kmeans(jax.random.key(seed), rows, min(regions, len(rows) // _REGION_FRAMES + 1))
    start = fmmi.Offsets(em.fit(clusters, rows, _REGION_ITERATIONS)[0])  # type: ignore[arg-type]
    loss = eqx.Partial(
        _offsets_loss, Preceded(start, model.hmm.emissions), criterion(model, _alignments(train), scale, boost)
    )
    matrix = _descend(
        start.matrix, loss, train, dev, model.topology, learning_rate, "feature-space MMI", seed=seed, **training
    )
    offsets = eqx.tree_at(lambda old: old.matrix, start, matrix)
    shared = {
        name: training[name] for name in ("rounds", "round_frames", "checkpoints", "progress") if name in training
    }
    model = gmm_mmi(train.through(offsets), model, scale=scale, boost=boost, variance_floor=variance_floor, **shared)
    return with_emissions(model, Preceded(offsets, model.hmm.emissions))


def criterion(model: Trained, alignments: Iterable[np.ndarray], scale: float, boost: float) -> mmi.Criterion:
    graph = jax.device_put(summing_graph(model.topology, alignments))
    return mmi.Criterion(graph, model.hmm.self_loops, model.topology.units, scale, boost, pruned=True)


def _alignments(speech: Speech) -> list[np.ndarray]:
    require_labelled(speech)
    return speech.split(speech.states)


def _descend(
    parameters: Any,
    loss: Any,
    train: Speech,
    dev: Speech,
    topology: Topology,
    rate: float,
    label: str,
    rounds: int = 4,
    round_frames: int = 400_000,
    seed: int = 0,
    decay: float = 4,
    rate_frames: int | None = None,
    **descent: Any,
) -> Any:
    require_labelled(train, dev)
    train, dev = train.thinned(rounds * round_frames), dev.thinned(_DEVELOPMENT_FRAMES)
    batches, descent = _sequences(train, topology), descent | {"label": label, "rounds": rounds, "seed": seed}
    steps = -(-len(batches) * min(round_frames, len(train.rows)) // len(train.rows))

    def of_round(index: int) -> Iterable[mmi.Batch]:
        order = itertools.cycle(seeded(seed, label).permutation(len(batches)))
        return (batches[place] for place in itertools.islice(order, index * steps, (index + 1) * steps))

    rate *= 1 if rate_frames is None else len(train.rows) / len(batches) / rate_frames
    schedule = rate, rate / decay, steps * rounds
    return descend(parameters, loss, of_round, _sequences(dev, topology), schedule, identities(train, dev), **descent)


def _sequences(speech: Speech, topology: Topology) -> Sequence[mmi.Batch]:
    if needs_a_beam(topology):
        return piece_batches(speech, topology.num_states)
    return sequence_batches(speech.frames(), speech.graphs(topology), speech.split(speech.states))


def _offsets_loss(model: Preceded, goal: mmi.Criterion, matrix: Any, batch: mmi.Batch, key: Any) -> tuple[Any, Any]:
    return nnet.sequence_loss(eqx.tree_at(lambda old: old.transform.matrix, model, matrix), batch, criterion=goal)
