import equinox as eqx
import jax
import numpy as np
import pytest
from flax import nnx
from helpers import assert_trees_close

from jaxasr import Frames, InputError, data, hmm, nnet

KEY, WORDS = jax.random.key(0), hmm.WholeWords(["A", "B"], 1)


class Network(nnx.Module):
    def __init__(self, rngs):
        self.first, self.last = nnx.Linear(5, 16, rngs=rngs), nnx.Linear(16, WORDS.num_states, rngs=rngs)
        self.norm, self.dropout = nnx.BatchNorm(16, rngs=rngs), nnx.Dropout(0.2, rngs=rngs)

    def __call__(self, x):
        return self.last(self.dropout(nnx.relu(self.norm(self.first(x)))))


def test_it_is_the_module_and_drops_out_by_its_key():
    module, rows = Network(nnx.Rngs(0)), np.ones((3, 5), "f")
    network = nnet.Flax(module)
    module.eval()
    np.testing.assert_allclose(network(rows), module(rows))
    first, again, other = (network(rows, key) for key in (KEY, KEY, jax.random.key(1)))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    with pytest.raises(InputError, match=r"takes an nnx\.Module"):
        nnet.Flax(network)


def test_a_flax_that_does_not_fit_this_jax_is_named(monkeypatch):
    def fail(name):
        raise ImportError("cannot import name '_registry'")

    module = Network(nnx.Rngs(0))
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"does not work with JAX .*_registry.*pip"):
        patch.setattr("importlib.import_module", fail)
        nnet.Flax(module)


def test_it_trains_by_cross_entropy_and_by_mmi_and_decodes():
    graph, random = WORDS.transcript(["A", "B"]), np.random.default_rng(0)
    loops = np.full(WORDS.num_states, 0.5)
    states = np.asarray(hmm.viterbi(graph.with_self_loops(loops), random.normal(0, 3, (40, WORDS.num_states))).states)
    rows = (np.eye(5)[states] + random.normal(0, 0.3, (40, 5))).astype("f")
    start = model = nnet.Hybrid(nnet.Flax(Network(nnx.Rngs(0))), rows, states, WORDS.num_states, 0)
    sequences = eqx.Partial(nnet.sequence_loss, criterion=hmm.mmi.Criterion(WORDS.loop(), loops, boost=0.1))
    whole = data.sequence_batches([Frames(rows)], [graph], [states], 2)
    for loss, batches in (nnet.frame_loss, [(rows, states)]), (sequences, whole):
        model, losses = nnet.fit(
            model, loss, nnet.optimizer("adamw", 0.03), lambda _, own=batches: own * 20, batches, 1, key=KEY
        )
        assert losses[1] < losses[0] - 0.01
    path = hmm.HMM(model, loops).best_path(Frames(rows), WORDS.loop().with_penalty(3))
    assert (path.states == states).mean() > 0.9
    assert_trees_close(model.network.others, start.network.others, 0, 0)
    assert jax.export.export(jax.jit(lambda x: model(Frames(x))), platforms=["tpu", "cuda"])(rows)
