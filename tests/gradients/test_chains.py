"""From the MMI loss back to the waveform, and through fixed points."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_lowers_exactly, assert_trees_close, diagonal_gmm

from jaxasr import InputError, chain, enhance, features, hmm, iterate, nnet, waveform
from jaxasr.enhance import nmf, particles
from jaxasr.enhance.particles._cloud import descendants, merged
from jaxasr.mixtures import DiagonalGMM, em

KEY, WORDS = jax.random.key(0), hmm.WholeWords(["A", "B"], 1)
MEL, AFTER = features.log_mel(8000, "htk", bands=4)[:3], chain(features.Normalize(), features.Deltas())


def enhancers(random):
    speech, windows = diagonal_gmm(random, 3, 4, centre=10.0), nmf.Windows(np.ones(5), 1)
    bases = random.uniform(0.1, 1, (3, windows.rows))
    smooth = {"dynamics": particles.polyak, "resampler": particles.blended, "move": particles.no_move}
    return {
        "nmf": chain(nmf.NMF(windows, bases, iterations=3, solver=nmf.fast, reconstruction="mask"), features.Log()),
        "vts": chain(features.Log(), enhance.VTS(speech, noise_frames=4)),
        "filter": chain(features.Log(), particles.ParticleFilter(speech, particles=4, scatter=0.5, **smooth)),
    }


@pytest.mark.parametrize(("name", "neural"), [("nmf", False), ("vts", True), ("filter", False)])
@pytest.mark.slow
def test_the_mmi_gradient_reaches_the_model_the_enhancer_and_the_waveform(name, neural):
    random, states = np.random.default_rng(0), np.arange(18) % WORDS.num_states
    model = diagonal_gmm(random, WORDS.num_states, 2, 12, spread=0.5)
    if neural:
        network = nnet.MLP(12, [5], WORDS.num_states, key=KEY)
        model = nnet.Hybrid(network, random.normal(size=(18, 12)), states, WORDS.num_states, 0)
    criterion = hmm.mmi.Criterion(WORDS.loop(), np.full(WORDS.num_states, 0.5), scale=0.5, boost=0.1)

    def loss(tree):
        samples, enhancer, own = tree
        frames = chain(MEL, enhancer, AFTER)(waveform(samples * 0.01, 8000), KEY)
        table = (eqx.tree_at(lambda whole: whole.network, model, own) if neural else own)(frames)
        return criterion(table, WORDS.transcript(["B", "A"]), frames.length, states)

    samples = random.normal(size=1600) * np.linspace(1, 4, 1600)
    tree = samples.astype("f"), enhancers(random)[name], model.network if neural else model
    assert_gradient_matches_differences(loss, tree, step=1e-7, rtol=1e-3)
    if not neural:
        assert_lowers_exactly(jax.grad(loss), tree)


def test_implicit_gradients_match_the_closed_form_in_both_modes():
    def root(square):
        return iterate(lambda x: (x + 0.1 * (square - x**2), x), 1.0, 60, implicit=True)[0]

    assert jax.grad(root)(4.0) == pytest.approx(1 / 4, rel=1e-4) == jax.jacfwd(root)(4.0)
    assert jax.grad(jax.grad(root))(4.0) == pytest.approx(-1 / 32, rel=1e-3)
    with pytest.raises(InputError, match="state of floats"):
        iterate(lambda x: (x, x), 1, 3, implicit=True)


def test_implicit_gradients_of_em_and_nmf_match_differences():
    random = np.random.default_rng(0)
    rows = random.normal(size=(60, 2)) + 3 * (np.arange(60) % 2)[:, None]
    start = DiagonalGMM(np.log([0.5, 0.5]), np.array([[0.0, 0], [3, 3]]), np.ones((2, 2)))

    def fitted(own):
        wide = jax.tree.map(lambda leaf: jnp.asarray(leaf, own.dtype), start)
        return em.fit(wide, own, 60, 0.01, implicit=True)[0]

    assert_gradient_matches_differences(fitted, rows)
    bases = np.eye(3, 6) + np.eye(3, 6, 3) + 0.1
    problem = nmf.Problem(random.uniform(1, 2, (4, 3)) @ bases, bases, sparsity=0.2)
    assert_gradient_matches_differences(lambda own: nmf.implicit(own, 100)[0].activations, problem)
    assert_trees_close(nmf.implicit(problem, 9), nmf.plain(problem, 9))
    assert_lowers_exactly(jax.grad(lambda own: nmf.implicit(own, 9)[0].activations.sum()), problem)


def test_memory_grows_by_a_state_a_step_and_not_at_all_if_implicit():
    problem = nmf.Problem(np.ones((50, 40)), np.ones((8, 40)))

    def stored(solver, iterations):
        back = jax.eval_shape(lambda own: jax.vjp(lambda each: solver(each, iterations)[0], own)[1], problem)
        return sum(leaf.size for leaf in jax.tree.leaves(back))

    state = sum(leaf.size for leaf in nmf.start(problem))
    assert 0 < stored(nmf.plain, 20) - stored(nmf.plain, 10) <= 10 * state
    assert stored(nmf.implicit, 200) == stored(nmf.implicit, 10)


def test_blended_resampling_is_systematic_on_average_and_keeps_two_moments():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.ones(6)).astype("f")
    shares = particles.blended(KEY, weights)
    draws = jax.vmap(particles.systematic, (0, None))(jax.random.split(KEY, 20_000), weights)
    np.testing.assert_allclose(shares, np.eye(6)[draws].mean(0), atol=0.015)
    parents = enhance.Noise(random.normal(10, 1, (6, 2)), random.uniform(1, 2, (6, 2)))
    mean = weights @ parents.mean
    expected = mean, weights @ (parents.variance + (parents.mean - mean) ** 2)
    assert_trees_close(merged(descendants(parents, shares)), expected)
