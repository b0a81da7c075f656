"""The kernels of speed.py that time networks. All use the layer sizes of the paper on low-rank DNNs."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from timing import Race, Timing, timed

from jaxasr import Frames, data, hmm, nnet

DIM, WIDTH, OUTPUTS, STATES, BATCH, RATE = 40, 331, 8000, 1989, 128, 0.5
KEY = jax.random.key(0)


def dnn_train() -> Race:
    """Time cross-entropy training by SGD against PyTorch, from the same initial weights."""
    import torch  # It is slow to import, and only this kernel needs it.

    rows, states = _rows(200 * BATCH, 9 * DIM, STATES)
    model = nnet.Hybrid(_network(STATES), rows, states, STATES, context=0)
    batches = list(zip(np.split(rows, 200), np.split(states, 200), strict=True))
    ours = _round(model, nnet.frame_loss, batches)
    standard = torch.tensor((rows - np.asarray(model.mean)) / np.asarray(model.deviation))

    def peer() -> float:
        layers = [torch.nn.Linear(*source.weight.shape) for source in model.network.layers]
        for layer, source in zip(layers, model.network.layers, strict=True):
            layer.weight.data, layer.bias.data = (
                torch.tensor(np.array(array.T, order="C")) for array in (source.weight, source.bias)
            )
        network = torch.nn.Sequential(*[part for layer in layers for part in (layer, torch.nn.Sigmoid())][:-1])
        optimizer = torch.optim.SGD(network.parameters(), RATE)

        def loss(x: Any, labels: Any) -> Any:
            outputs = torch.nn.functional.pad(network(x), (0, -OUTPUTS % STATES), value=-torch.inf)
            return torch.nn.functional.cross_entropy(outputs.view(len(x), -1, STATES).logsumexp(1), labels)

        pairs = list(zip(standard.split(BATCH), torch.tensor(states).long().split(BATCH), strict=True))
        for pair in pairs:
            optimizer.zero_grad()
            loss(*pair).backward()
            optimizer.step()
        return loss(*pairs[0]).item()

    theirs = timed(peer, 3)
    np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-3)
    work = f"{len(batches)} SGD steps on {BATCH} frames, 2.99 M weights"
    return Race("PyTorch", work, ours, theirs.seconds, 6 * len(batches) * BATCH * nnet.count_parameters(model))


def low_rank() -> Race:
    """Time a network whose last layer is factorised against the equivalent full network."""
    rows, states = _rows(40_000, DIM, STATES)
    small = nnet.factorize(nnet.Hybrid(_network(STATES), rows, states, STATES), {-1: 160})
    first, second = (last := small.network.layers[-1]).first, last.second
    product = nnet.Dense(first.weight @ second.weight, second.bias)
    full = eqx.tree_at(lambda model: model.network.layers[-1], small, product)
    frames = [Frames(values) for values in np.split(rows, 100)]
    ours, theirs = timed(lambda: data.map_frames(small, frames), 5), timed(lambda: data.map_frames(full, frames), 5)
    np.testing.assert_allclose(ours.result[0], theirs.result[0], atol=1e-3)
    work = f"{len(rows)} frames, the last layer at rank 160"
    return Race("jaxasr's full network", work, ours, theirs.seconds, 2 * len(rows) * nnet.count_parameters(small))


def mmi() -> Race:
    """Time a boosted MMI step against a cross-entropy step on the same frames.

    The graphs come from AN4's lexicon, language model and transcripts. The decision trees are grown on random frames.
    """
    task, random = data.an4(), np.random.default_rng(0)
    start = hmm.Triphones(task.lexicon or {}, task.language_model)
    phones = len(start.monophones.phones) + 1
    contexts = random.integers([0, 1, 0, 0], [phones, phones, phones, 3], (100_000, 4))
    topology = hmm.tie_states(start, random.normal(size=(len(contexts), 4)), contexts, STATES, 1)
    transcripts = [utterance.words for utterance in task.utterances("train") if len(utterance.words) == 5][:48]
    graphs = [topology.transcript(words) for words in transcripts]
    rows, states = _rows(400 * len(graphs), DIM, topology.num_states)
    model = nnet.Hybrid(_network(topology.num_states), rows, states, topology.num_states)
    batches = data.sequence_batches(
        [Frames(values) for values in np.split(rows, len(graphs))], graphs, np.split(states, len(graphs))
    )
    loop, loops = jax.device_put(topology.loop()), jax.numpy.full(topology.num_states, 0.6)
    criterion = hmm.mmi.Criterion(loop, loops, topology.units, boost=0.1, pruned=True)
    ours = _round(model, eqx.Partial(nnet.sequence_loss, criterion=criterion), batches)
    same = [(np.tile(batch.frames.values.reshape(-1, DIM), 9), batch.states.ravel()) for batch in batches]
    theirs = _round(model, nnet.frame_loss, same)
    np.testing.assert_array_less(0, [abs(ours.result), theirs.result])
    work = f"{len(batches)} steps on {batches[0].states.size} frames, a graph of {len(loop.states)} nodes"
    return Race("jaxasr's cross-entropy step", work, ours, theirs.seconds)


def _network(states: int) -> nnet.MLP:
    return nnet.MLP(9 * DIM, [WIDTH] * 3, states, key=KEY, outputs=OUTPUTS)


def _rows(count: int, dim: int, states: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    return random.normal(size=(count, dim)).astype(np.float32), random.integers(states, size=count, dtype=np.int32)


def _round(model: nnet.Hybrid, loss: Callable[..., Any], batches: Sequence[Any]) -> Timing:
    """Time one round of `nnet.fit`. The timing's result is the mean loss on the first batch after that round."""
    optimizer, evaluate = nnet.optimizer("sgd", RATE), eqx.filter_jit(lambda function, *inputs: function(*inputs, None))

    def train() -> Any:
        falling = itertools.count(0, -1)
        return nnet.fit(model, loss, optimizer, lambda _: batches, lambda _: next(falling), 1, key=KEY)[0]

    timing = timed(train, 3)
    total, frames = evaluate(loss, timing.result, batches[0])
    return timing._replace(result=float(total / frames))
