"""Writes what every sharded method gives: `python on_devices.py FILE [ADDRESS PROCESS]`, for `test_sharding.py`."""

import json
import sys
from pathlib import Path
from unittest import mock

import equinox as eqx
import jax
import numpy as np


def read_from_disk(frames):
    """Several hosts each store a share of these rows and batches."""
    from jaxasr import recipes
    from jaxasr.core._devices.sharding import sum_host_shares
    from jaxasr.recipes import _disk_buffer

    with mock.patch.object(_disk_buffer, "_MOST_IN_MEMORY", 1000):
        speech = recipes.speech(frames, [()] * len(frames), divided=True)
        parts = [speech.only(np.arange(len(frames)) % step == 0).rows for step in (1, 3)]
    assert all(type(part) is np.ndarray for part in parts)
    batches = _disk_buffer.spooled(2.0**power for power in range(12))
    sums = [sum_host_shares(lambda share: np.sum(list(share)), (), batches[first::6]) for first in range(6)]
    return parts, speech.rows[np.array([[5, 2], [2, -1]])], np.asarray(speech.rows), list(batches), sums


def results():
    from helpers import diagonal_gmm

    from jaxasr import Frames, data, enhance, hmm, nnet
    from jaxasr.mixtures import em
    from jaxasr.systems._cache import Cache

    random, key, words = np.random.default_rng(0), jax.random.key(0), hmm.WholeWords(["A", "B"], 1)
    frames = [Frames(random.normal(size=(20 + index, 3)).astype("f"), None, "log-mel") for index in range(11)]
    states = [np.arange(len(own.values)) % words.num_states for own in frames]
    graphs = [words.transcript(["A", "B"][: 1 + index % 2]) for index in range(11)]
    rows, speech = np.concatenate([own.values for own in frames]), diagonal_gmm(random, 4, 3)
    model = hmm.HMM(diagonal_gmm(random, words.num_states, 2, 3), np.full(words.num_states, 0.5))
    batches = data.sequence_batches(frames, graphs, states, 22)  # Of 11 rows, which no number of devices divides.
    criterion = hmm.mmi.Criterion(words.loop(), model.self_loops, boost=0.1)
    labels = np.concatenate(states)
    network = nnet.Hybrid(nnet.MLP(3, [8], words.num_states, key=key, dropout=0.2), rows, labels, words.num_states, 0)

    def trained(loss, own):
        return nnet.fit(network, loss, nnet.optimizer("sgd", 0.1), lambda _: own * 2, own, 2, key=key)

    enhancer = enhance.particles.ParticleFilter(speech, particles=4, resampler=enhance.particles.blended)
    found = {
        # One host may find this in its cache, and must compute it with the other all the same.
        "em": Cache().remember("em", lambda: em.fit(speech, rows, 2)),
        "baum-welch": hmm.baum_welch.fit(model, [own[:2] for own in batches], 2, 0.01),
        "aligned": hmm.aligned.fit(model.emissions, hmm.aligned.by_state(rows, labels), 2, 0.01),
        "mmi": hmm.mmi.step(model, batches, criterion, 0.01),
        "enhanced": data.map_frames(enhancer, frames, jax.random.split(key, 11)),
        "decoded": data.map_frames(jax.tree_util.Partial(hmm.HMM.best_path, model, graph=words.loop()), frames),
        "on disk": read_from_disk(frames),
        "cross-entropy": trained(nnet.frame_loss, [(rows, labels)]),
        "sequences": trained(eqx.Partial(nnet.sequence_loss, criterion=criterion), batches),
    }
    return {name: np.concatenate(list(map(np.ravel, jax.tree.leaves(own)))).tolist() for name, own in found.items()}


if __name__ == "__main__":
    if sys.argv[2:]:
        address = sys.argv[2]
        jax.distributed.initialize(address, 2, int(sys.argv[3]), coordinator_bind_address=address)
    from jaxasr.core._devices import sharding as _sharding
    from jaxasr.core._devices.dispatch import safe_jit

    found = results()
    shapes = [
        own._cached._cache_size() for own in (safe_jit(_sharding._summed, training=True), safe_jit(_sharding._joined))
    ]
    Path(sys.argv[1]).write_text(json.dumps({"devices": jax.device_count(), "sharded": shapes, "results": found}))
