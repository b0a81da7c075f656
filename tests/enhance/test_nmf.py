import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.special
from helpers import assert_behaves_as_a_transform, assert_trees_close, diagonal_gmm, padded
from sklearn.decomposition import non_negative_factorization

from jaxasr import Frames, InputError, chain
from jaxasr.enhance import nmf
from jaxasr.features import Log

KEY, RANDOM = jax.random.key(0), np.random.default_rng(0)
BASES = RANDOM.gamma(0.5, size=(3, 5, 20)).astype("f") + 0.01
DATA = RANDOM.gamma(2, size=(30, 20)).astype("f")
NOISE, CLASSES = np.ones((2, 20), "f"), RANDOM.choice(3, 30, p=[0.8, 0.2, 0])
POSTERIORS = RANDOM.dirichlet(np.ones(3), 30)
WINDOWS = nmf.Windows(np.ones(4), context=2)
ENHANCER = nmf.NMF(WINDOWS, BASES, reconstruction="mask", solver=nmf.fast, iterations=3, hop=2, segment=8, ends=True)
plain, fast = (eqx.filter_jit(solver) for solver in (nmf.plain, nmf.fast))
call = eqx.filter_jit(lambda transform, frames: transform(frames))


def mel(length=25, gain=1.0):
    values = gain * np.random.default_rng(1).gamma(2, 10, (length, 4)).astype("f") ** 2
    return Frames(values[:, :3], domain="mel", energy=np.log(values[:, 3] + 1e-30))


def adapting(speech, **settings):
    return nmf.Problem(DATA, speech, NOISE, pull=2, **settings)


def test_the_updates_are_scikit_learns():
    # A row of zeros that every basis fills with λ is the L1 penalty. scikit-learn's own grows with each update.
    data, bases = np.c_[DATA, np.zeros(30)], np.c_[BASES.reshape(15, 20), np.full(15, 0.65)]
    settings = {"solver": "mu", "beta_loss": "kullback-leibler", "tol": 0, "max_iter": 20}
    expected = non_negative_factorization(data, H=bases, update_H=False, **settings)[0]
    np.testing.assert_allclose(plain(nmf.Problem(DATA, BASES), 20)[0].activations[0], expected, rtol=1e-3, atol=1e-6)


def test_a_soft_step_is_the_papers():
    problem = adapting(nmf.Soft(BASES, POSTERIORS))
    old = plain(problem, 20)[0]
    new, value = jax.jit(nmf.step)(old, problem)
    (speech, noise, bases, _), shares = map(np.float64, old), POSTERIORS.T[..., None]
    cost = (shares * scipy.special.kl_div(DATA, speech @ BASES + noise @ bases)).sum()
    np.testing.assert_allclose(
        value, cost + 0.65 * speech.sum() + 0.5 * noise.sum() + 2 * scipy.special.kl_div(NOISE, bases).sum(), rtol=1e-5
    )
    ratios = shares * DATA / (speech @ BASES + noise @ bases)
    speech = speech * (ratios @ BASES.mT) / (shares * BASES.sum(2)[:, None] + 0.65)
    noise = noise * (ratios.sum(0) @ bases.T) / (bases.sum(1) + 0.5)
    ratios = shares * DATA / (speech @ BASES + noise @ bases)
    bases = (bases * (noise.T @ ratios.sum(0)) + 2 * NOISE) / (noise.sum(0)[:, None] + 2)
    assert_trees_close(new[:3], (speech, noise, bases), atol=1e-6)


@pytest.mark.parametrize(
    "problem",
    [nmf.Problem(DATA, BASES, NOISE), adapting(BASES), adapting(nmf.Soft(BASES, POSTERIORS))],
    ids=["fixed", "transductive", "soft"],
)
def test_the_objective_never_rises(problem):
    objectives = plain(problem, 20)[1]
    assert (np.diff(objectives) < 1e-5 * objectives[-1]).all() and objectives[-1] < 0.9 * objectives[1]


def test_one_hot_posteriors_make_soft_hard_and_one_class_makes_it_plain():
    def estimates(speech):
        factors = plain(problem := adapting(speech), 20)[0]
        return factors.speech(problem), factors.noise

    assert_trees_close(estimates(nmf.Hard(BASES, CLASSES)), estimates(nmf.Soft(BASES, np.eye(3)[CLASSES])))
    assert_trees_close(estimates(nmf.Hard(BASES, np.full(30, 2))), estimates(nmf.Soft(BASES, np.eye(3)[[2] * 30])))
    assert_trees_close(estimates(nmf.Hard(BASES, np.full(30, 2))), estimates(BASES[2]))


def test_hard_selection_costs_one_classs_products():
    def flops(speech):
        compiled = jax.jit(lambda own, x: own.compose(x)).lower(speech, np.ones((1, 400, 50), "f")).compile()
        return compiled.cost_analysis()["flops"]

    assert flops(nmf.Hard(np.ones((4, 50, 60)), np.arange(400) % 4)) < 1.3 * 2 * 400 * 50 * 60


def test_a_planted_sparse_mixture_is_recovered_and_sooner_with_momentum():
    planted = RANDOM.uniform(1, 2, (30, 15)) * (RANDOM.random((30, 15)) < 0.2)
    problem = nmf.Problem(planted @ BASES.reshape(15, 20), BASES, sparsity=0)
    factors, objectives = fast(problem, 200)
    np.testing.assert_allclose(factors.activations[0], planted, atol=0.02)
    assert objectives[60] < plain(problem, 200)[1][-1]


def test_padded_windows_do_not_touch_the_noise_bases():
    data = np.vstack([DATA, np.full((9, 20), np.nan)])
    longer = plain(nmf.Problem(data, BASES, NOISE, pull=2, weights=np.arange(39) < 30), 20)
    exact = plain(adapting(BASES), 20)
    assert_trees_close((longer[0].noise_bases, longer[1]), (exact[0].noise_bases, exact[1]))
    assert np.abs(exact[0].noise_bases[0] - exact[0].noise_bases[1]).max() > 0.01


def test_learning_finds_planted_bases_which_exemplars_do_not():
    truth = np.kron(np.eye(4), np.full(4, 0.5))
    windows = (np.random.default_rng(0).gamma(0.5, size=(500, 4)) @ truth).astype("f")
    learned, objectives = nmf.learn_bases(KEY, windows, 6, steps=80, batch=100)
    np.testing.assert_allclose(np.linalg.norm(learned, axis=1), 1, rtol=1e-5)
    misfits = [
        plain(nmf.Problem(windows, bases), 200)[1][-1] for bases in (learned, truth, nmf.exemplars(KEY, windows, 6))
    ]
    assert misfits[0] < 1.02 * misfits[1] < 0.95 * misfits[2] and objectives[-10:].mean() < objectives[0]
    for weights in np.zeros(500), np.arange(500) < 2:  # A class with no frames, and one with fewer than bases.
        few = np.asarray(nmf.learn_bases(KEY, windows, 6, weights, steps=2, batch=100)[0])
        np.testing.assert_allclose(np.linalg.norm(few, axis=1), 1, rtol=1e-5)
        assert len(np.unique(few, axis=0)) == 6


@pytest.mark.parametrize(("length", "hop"), [(25, 1), (25, 3), (2, 3)])
def test_windows_that_are_explained_exactly_merge_back_into_the_input(length, hop):
    def exact(problem, iterations):
        return nmf.start(problem)._replace(products=problem.data[None]), None

    own, frames = nmf.NMF(nmf.Windows([1, 2, 3, 4], 2), BASES, solver=exact, hop=hop, segment=4), mel(length)
    merged = call(own, padded(frames, 31))
    assert_trees_close((merged.unpadded(), merged.energy[:length]), (frames.values, frames.energy))


def test_the_enhancer_removes_steady_noise_whatever_the_gain():
    speech = np.outer(np.arange(60) % 20 > 12, [0, 9, 0, 0])
    frames = Frames(np.float32(speech[:, :3] + 1) ** 2, domain="mel", energy=np.zeros(60, "f"))
    own = nmf.NMF(WINDOWS, np.kron(np.eye(5), [0, 1, 0, 0]), sparsity=0.1, solver=nmf.fast, iterations=60)
    enhanced = call(own, frames).values
    np.testing.assert_allclose(enhanced**0.5, speech[:, :3], atol=1.2)
    louder = call(own, frames.replace(values=1e6 * frames.values, energy=frames.energy + np.float32(np.log(1e6))))
    np.testing.assert_allclose(louder.values / 1e6, enhanced, rtol=1e-3, atol=1e-3)


def test_a_penalty_doubles_the_sparsity_of_unlikely_classes():
    sparsity = ENHANCER.problem(mel(), np.tile([0.8, 0.2, 0], (25, 1)), "penalty").sparsity
    np.testing.assert_allclose(sparsity, np.tile(0.65 * np.repeat([1, 1.75, 2], 5), (13, 1)), rtol=1e-6)


def test_two_passes_are_a_transform():
    classify = chain(Log(), nmf.ClassPosteriors(diagonal_gmm(np.random.default_rng(0), 3, 2, centre=5), (0, 2)))
    assert_behaves_as_a_transform(nmf.Selecting(ENHANCER, classify, "soft"), mel(), atol=0.05)


def test_silence_and_a_single_frame_stay_finite():
    silence, single = (call(ENHANCER, padded(frames, 25)) for frames in (mel(gain=0), mel(1)))
    assert not silence.values.any() and np.isfinite(silence.energy).all()
    assert (single.values[0] > 0).all() and (single.values[0] <= mel(1).values[0] * 1.001).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: nmf.Problem(np.log(DATA), BASES), "negative values.*in the data.*not their logarithms"),
        (lambda: nmf.Problem(DATA * np.inf, BASES), "NaN or infinity in the data"),
        (lambda: nmf.Problem(DATA, -BASES), "negative values.*in the bases"),
        (lambda: nmf.Problem(DATA[:, 1:], BASES), r"\(any, 20\), not \(30, 19\)"),
        (lambda: nmf.Problem(DATA, nmf.Soft(BASES, POSTERIORS[1:])), "each of the 30 windows"),
        (lambda: nmf.Hard(BASES, CLASSES + 2), "classes must be at least 0 and at most 2"),
        (lambda: chain(Log(), ENHANCER), "NMF takes mel frames, but Log before it gives log-mel"),
        (lambda: ENHANCER(mel().replace(values=-mel().values)), "negative values"),
        (lambda: dataclasses.replace(ENHANCER, hop=4), "hop must be at least 1 and at most 3"),
        (lambda: nmf.NMF(nmf.Windows(np.ones(24)), BASES), "456 rows"),
    ],
)
def test_bad_input_is_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_full_updates_recover_planted_bases_and_never_raise_the_objective():
    planted = np.kron(np.eye(3), np.ones(4)) / 2
    windows = np.random.default_rng(0).gamma(0.3, 10, (1500, 3)) @ planted  # More than one block.
    bases, objectives = nmf.factorize(KEY, windows, 3, sparsity=0.1)
    np.testing.assert_allclose((bases @ planted.T).max(0), 1, atol=1e-3)
    # With the right bases, u = Σy / (Σh + λ) for each, which leaves Σy log(1 + λ / Σh).
    assert objectives[-1] == pytest.approx(windows.sum(1).mean() * np.log(1 + 0.1 / 2), rel=0.01)
    assert (np.diff(objectives) < 1e-4).all()
