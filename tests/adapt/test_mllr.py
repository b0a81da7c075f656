import jax
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_lowers_exactly, diagonal_gmm, full_gmm

from jaxasr import Frames, InputError
from jaxasr.adapt import RegressionTree, mllr, regression_tree
from jaxasr.hmm import HMM, WholeWords, stack_graphs
from jaxasr.mixtures import QGMM, DiagonalGMM

WORDS = WholeWords(list("ABCD"), 5)
MODEL = HMM(diagonal_gmm(np.random.default_rng(0), 23, 1, 4, spread=6), np.full(23, 0.7))
MATRIX, BIAS = np.eye(4) + np.random.default_rng(1).normal(0, 0.08, (4, 4)), np.array([0.8, -0.5, 0.3, 0])


def batch(means, deviations, utterances=64):
    """Utterances of two words and four frames a state, with their transcripts' graphs and their states."""
    random = np.random.default_rng(2)
    words = random.integers(4, size=(utterances, 2))
    states = np.repeat((3 + 5 * words[..., None] + np.arange(5)).reshape(utterances, -1), 4, axis=1)
    x = random.normal(np.asarray(means)[states, 0], np.asarray(deviations)[states, 0]).astype("f")
    graphs = stack_graphs([WORDS.transcript([WORDS.vocabulary[word] for word in row]) for row in words])
    return Frames(x, np.full(utterances, 40)), graphs, states


FRAMES, GRAPHS, STATES = batch(MODEL.emissions.means @ MATRIX.T + BIAS, 0.7 * MODEL.emissions.deviations())


def adapted(model, graphs, rule, depth=0, frames=FRAMES):
    transform, objectives = mllr.identity(model, depth), []
    for _ in range(4):
        transform, objective = mllr.step(transform, model, [(frames, graphs)], rule)
        objectives.append(objective)
    assert np.diff(objectives).min() > -1e-5 and objectives[-1] > objectives[0]
    return transform


@pytest.mark.parametrize("supervised", [True, False])
def test_a_planted_transform_is_recovered_and_the_likelihood_never_falls(supervised):
    transform = adapted(MODEL, GRAPHS if supervised else stack_graphs([WORDS.loop()] * 64), mllr.Rule())
    np.testing.assert_allclose(transform.matrices[0], MATRIX, atol=0.015)
    np.testing.assert_allclose(transform.biases[0], BIAS, atol=0.07)
    np.testing.assert_allclose(transform.scales[0], 0.49, rtol=0.1)


def test_it_adapts_an_exact_q_gmm_in_spite_of_outliers():
    spoiled = np.array(FRAMES.values)
    spoiled[:, 1::12, 0] += 15
    model = HMM(QGMM.like(MODEL.emissions, 1.2, exact=True), MODEL.self_loops)
    errors = [
        abs(adapted(each, GRAPHS, mllr.Rule(), frames=FRAMES.replace(values=spoiled)).biases[0, 0] - BIAS[0])
        for each in (model, MODEL)
    ]
    assert errors[0] < 0.2 and errors[1] > 0.8


@pytest.mark.parametrize(
    ("structure", "free"),
    [("full", np.ones((4, 4))), ("block", np.kron(np.eye(2), np.ones((2, 2)))), ("diagonal", np.eye(4))],
)
def test_the_update_is_weighted_least_squares_on_the_free_entries(structure, free):
    mixture, x, states = MODEL.emissions, FRAMES.values.reshape(-1, 4), STATES.ravel()
    moments = mixture.moments(x, np.eye(23, dtype="f")[states][..., None])
    transform = mllr.update(mllr.identity(mixture), mixture, moments, mllr.Rule(structure, blocks=2))
    means, deviations = np.float64(mixture.means)[states, 0], np.float64(mixture.deviations())[states, 0]
    for row, columns in enumerate(free > 0):
        inputs = np.column_stack([means[:, columns], np.ones(len(x))]) / deviations[:, [row]]
        solution, residual, *_ = np.linalg.lstsq(inputs, x[:, row] / deviations[:, row])
        np.testing.assert_allclose(
            [*transform.matrices[0, row, columns], transform.biases[0, row]], solution, atol=1e-3
        )
        np.testing.assert_allclose(transform.scales[0, row], residual / len(x), rtol=1e-3)
    assert not (transform.matrices[0] * (1 - free)).any()


def test_the_tree_separates_clusters_and_small_classes_take_an_ancestors_data():
    means = np.repeat([[0.0], [10], [100], [110]], 3, axis=0) + np.tile([[-1], [0], [1]], (4, 1))
    classes = np.asarray(regression_tree(DiagonalGMM(np.zeros(12), means, np.ones((12, 1))), 2).classes)
    np.testing.assert_array_equal(classes, np.repeat([0, 1, 2, 3], 3))
    pools = RegressionTree(np.arange(4), 2).pools(np.array([50.0, 5, 4, 3]), 10)
    np.testing.assert_array_equal(pools, [[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 1], [1, 1, 1, 1]])


def test_each_class_gets_its_own_transform():
    shifts = np.where(regression_tree(MODEL.emissions, 1).classes[..., None], 0.7, -0.7)
    frames, graphs, _ = batch(MODEL.emissions.means + shifts, MODEL.emissions.deviations())
    transform, objectives = mllr.fit(MODEL, [(frames, graphs)], 2, mllr.Rule("bias"), depth=1)
    np.testing.assert_allclose(transform.biases, [[-0.7] * 4, [0.7] * 4], atol=0.15)
    assert objectives[1] > objectives[0]


@pytest.mark.parametrize(("utterances", "used"), [(2, "block"), (1, "bias"), (0, "none")])
def test_too_little_data_backs_off_and_says_so(utterances, used):
    frames = FRAMES.replace(length=40 * (np.arange(64) < utterances))
    with pytest.warns(UserWarning, match=f"too little adaptation data.*used '{used}'"):
        transform, _ = mllr.step(mllr.identity(MODEL), MODEL, [(frames, GRAPHS)], mllr.Rule(blocks=2))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(transform))
    assert (transform.matrices[0] == np.eye(4)).all() == (used != "block") and transform.biases.any() == (
        used != "none"
    )


def test_gradients_and_lowering():
    frames, graphs = jax.tree.map(lambda rows: rows[:8], (FRAMES, GRAPHS))

    def means(both):
        model, frames = both
        return mllr.step(mllr.identity(model), model, [(frames, graphs)], mllr.Rule())[0](model).emissions.means

    assert_gradient_matches_differences(means, (MODEL, frames))
    assert_lowers_exactly(means, (MODEL, frames))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mllr.Rule("blocks"), "did you mean 'block'"),
        (lambda: mllr.identity(full_gmm(np.random.default_rng(0), 2, 2)), "not a FullGMM"),
        (lambda: mllr.identity(MODEL, 9), "depth"),
        (lambda: mllr.identity(MODEL)(MODEL.emissions.split(2)), "fit it to this model"),
        (lambda: mllr.step(mllr.identity(MODEL), MODEL, [(FRAMES, GRAPHS)], mllr.Rule("block")), "3 equal blocks"),
    ],
)
def test_mistakes_are_refused_by_name(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
