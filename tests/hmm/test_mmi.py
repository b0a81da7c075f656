import dataclasses
import itertools

import jax
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_lowers_exactly, assert_trees_close, diagonal_gmm
from scipy.special import logsumexp

from jaxasr import Frames, InputError, data, nnet
from jaxasr.hmm import (
    HMM,
    GraphBuilder,
    WholeWords,
    aligned,
    forward,
    mmi,
    occupancies,
    stack_graphs,
    state_bigram,
    state_sequence,
)
from jaxasr.mixtures import DiagonalGMM, em

WORDS = WholeWords(["A", "B"], 1)
LOOPS = np.linspace(0.3, 0.7, WORDS.num_states)


def chain_graph(arcs, firsts, lasts):
    builder = GraphBuilder(3)
    nodes = [builder.node(state) for state in range(3)]
    for source, target in arcs:
        builder.arc(nodes[source], nodes[target])
    for first in firsts:
        builder.arc(builder.start, nodes[first])
    for last in lasts:
        builder.arc(nodes[last], builder.end)
    return builder.build()


@pytest.mark.parametrize("boost", [0.0, 0.4])
@pytest.mark.parametrize("pruned", [False, True])
def test_the_loss_equals_enumeration(boost, pruned):
    table, loops, scale = np.random.default_rng(0).normal(0, 3, (5, 3)), np.array([0.3, 0.5, 0.8]), 0.5
    units, reference = np.array([0, 1, 1]), np.array([0, 0, 1, 2, 2])
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    stays = paths[:, 1:] == paths[:, :-1]
    moves = np.log(np.where(stays, loops[paths[:, :-1]], 1 - loops[paths[:, :-1]])).sum(1)
    scores = scale * (table[np.arange(5), paths].sum(1) + moves)
    right = (paths[:, 0] == 0) & (paths[:, -1] == 2) & np.isin(np.diff(paths), [0, 1]).all(1)
    expected = logsumexp(scores - boost * (units[paths] == units[reference]).sum(1)) - logsumexp(scores[right])
    every = chain_graph(itertools.permutations(range(3), 2), range(3), range(3))
    criterion, transcript = (
        mmi.Criterion(every, loops, units, scale, boost, pruned),
        chain_graph([(0, 1), (1, 2)], [0], [2]),
    )
    assert criterion(table, transcript, None, reference) == pytest.approx(expected, abs=1e-5)
    if not boost:
        assert criterion(table, transcript) == pytest.approx(expected, abs=1e-5)


def test_the_gradient_is_the_difference_of_occupancies():
    table, transcript = np.random.default_rng(1).normal(0, 3, (9, 5)), WORDS.transcript(["A", "B"])
    criterion, reference = mmi.Criterion(WORDS.loop(), LOOPS, None, 0.3), np.arange(9) % 5
    right, every = (occupancies(own.with_self_loops(LOOPS, 0.3), 0.3 * table) for own in (transcript, WORDS.loop()))
    np.testing.assert_allclose(jax.grad(criterion)(table, transcript), 0.3 * (every - right), atol=1e-6)
    boosted = dataclasses.replace(criterion, boost=0.2, pruned=True)
    assert_gradient_matches_differences(lambda own: boosted(own, transcript, 8, reference), table)
    assert_lowers_exactly(jax.grad(lambda own: boosted(own, transcript, 8, reference)), table)
    with pytest.raises(InputError, match="boosting needs"):
        boosted(table, transcript)
    assert criterion(table[:1], transcript) == 0 and not jax.grad(criterion)(table[:1], transcript).any()


@pytest.fixture(scope="module")
def corpus():
    """Two words that overlap, in noise that one diagonal Gaussian models badly."""
    random, centres = np.random.default_rng(2), np.array([[0, 0], [0, 0], [0, 0], [4, 3], [4.5, 2.5]])
    words = random.integers(2, size=(40, 2))
    states = [np.repeat([0, 2, 3 + first, 1, 3 + second], 3) for first, second in words]
    frames = [Frames((centres[own] + random.normal(size=(15, 2)) @ [[1, 1], [0, 0.4]]).astype("f")) for own in states]
    graphs = [WORDS.transcript(["AB"[word] for word in own]) for own in words]
    blocks = aligned.by_state(np.concatenate([own.values for own in frames]), np.concatenate(states))
    hmm = HMM(aligned.start(blocks, 5, 0.01), aligned.self_loops(states, 5))
    return (
        hmm,
        data.sequence_batches(frames, graphs, states, 8),
        mmi.Criterion(WORDS.loop(), LOOPS, WORDS.units, 0.5, 0.1),
    )


@pytest.mark.parametrize("draws", [None, 64])
def test_extended_baum_welch_raises_the_objective(corpus, draws):
    hmm, batches, criterion = corpus
    objectives = []
    for _ in range(4):
        hmm, objective = mmi.step(hmm, batches, criterion, 0.01, inertia=5.0, draws=draws)
        objectives.append(objective)
    assert (np.diff(objectives) > 0).all()


def test_drawn_frames_give_the_exact_sums_in_the_limit_and_on_average(corpus):
    hmm, (batch, *_), criterion = corpus
    hmm = HMM(hmm.emissions.split(2), hmm.self_loops)
    exact = mmi.statistics(hmm, [batch], criterion)
    assert_trees_close(mmi.statistics(hmm, [batch], criterion, draws=20_000), exact, 0.02, 0.02)

    # The alignment seeds the draws. Without boosting it has no other effect.
    plain, count = dataclasses.replace(criterion, boost=0.0), 400
    reseeded = [batch._replace(states=batch.states + seed) for seed in range(count)]
    exact, drawn = mmi.statistics(hmm, [batch], plain), mmi.statistics(hmm, reseeded, plain, draws=2)
    for ours, expected in zip(drawn.denominator[:3], exact.denominator[:3], strict=True):
        assert np.linalg.norm(ours / count - expected) < 0.1 * np.linalg.norm(expected)
    with pytest.raises(InputError, match="draws"):
        mmi.statistics(hmm, [batch], criterion, draws=0)


def test_the_batched_loss_has_the_criterions_value_and_gradient(corpus):
    hmm, (batch, *_), criterion = corpus

    def plain(mixture):
        tables = jax.vmap(lambda frames: mixture(frames))(batch.frames)
        return jax.vmap(criterion)(tables, batch.transcripts, batch.frames.length, batch.states).sum()

    def fast(mixture):
        return nnet.sequence_loss(mixture, batch, criterion=criterion)[0]

    assert_trees_close(*(jax.jit(jax.value_and_grad(own))(hmm.emissions) for own in (fast, plain)), 1e-3, 1e-3)


@pytest.mark.parametrize(("lengths", "pruned"), [((9, 4), False), ((9, 0, 5, 7, 3), True)])
def test_a_batch_has_the_losses_and_gradients_of_its_utterances(lengths, pruned):
    random, transcript = np.random.default_rng(0), WORDS.transcript(["B", "A"])
    tables = random.normal(0, 3, (len(lengths), 9, WORDS.num_states)).astype("f")
    states = random.integers(WORDS.num_states, size=tables.shape[:2])
    batch = mmi.Batch(Frames(tables, np.array(lengths)), stack_graphs([transcript] * len(lengths)), states)
    criterion = mmi.Criterion(WORDS.loop(), LOOPS, WORDS.units, 0.5, 0.2, pruned)
    losses, right, every = jax.jit(mmi.Criterion.occupancies)(criterion, tables, batch)
    alone = jax.jit(jax.value_and_grad(lambda table, length, own: criterion(table, transcript, length, own)))
    expected, gradients = zip(*map(alone, tables, lengths, states), strict=True)
    np.testing.assert_allclose(losses, expected, atol=1e-4)
    np.testing.assert_allclose(0.5 * (every - right), gradients, atol=1e-5)


def test_training_on_known_states_is_em_on_each_states_frames():
    random = np.random.default_rng(3)
    mixture, rows, states = diagonal_gmm(random, 3, 2, 4), random.normal(size=(700, 4)), random.integers(3, size=700)
    new, _ = aligned.step(mixture, aligned.by_state(rows, states), 1e-3)
    own = DiagonalGMM(mixture.log_weights[1], mixture.means[1], mixture.variances[1])
    np.testing.assert_allclose(new.means[1], em.step(own, rows[states == 1], 1e-3)[0].means, atol=1e-4)
    np.testing.assert_allclose(aligned.self_loops([np.array([0, 0, 0, 1])], 2), [3 / 5, 1 / 2])


def test_the_graphs_of_alignments_sum_over_what_enumeration_finds():
    alignments = [np.array([0, 0, 1, 2, 2, 0, 3]), np.array([1, 0, 1, 1, 2, 3, 0])]
    onward = np.array([[1, 2 / 3, 0, 1 / 3], [1 / 3, 1, 2 / 3, 0], [1 / 2, 0, 1, 1 / 2], [1, 0, 0, 1]])
    table, shares = np.random.default_rng(0).normal(size=(5, 5)), np.array([4, 3, 2, 2]) / 11
    paths = np.array(list(itertools.product(range(4), repeat=5)))
    heard = np.exp(table[np.arange(5), paths].sum(1))
    expected = heard @ (shares[paths[:, 0]] * onward[paths[:, :-1], paths[:, 1:]].prod(1))
    assert forward(state_bigram(alignments, 5), table) == pytest.approx(np.log(expected), abs=1e-5)
    in_order = [[state for state, _ in itertools.groupby(path)] == [1, 0, 1] for path in paths]
    found = forward(state_sequence(np.array([1, 0, 0, 0, 1, 1]), 5), table)
    assert found == pytest.approx(np.log(heard @ in_order), abs=1e-5)
