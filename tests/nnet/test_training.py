import itertools

import jax
import numpy as np
import optax
import pytest
from helpers import assert_gradient_matches_differences, assert_trees_close, layer_tolerance, padded
from scipy.special import expit, softmax

from jaxasr import Frames, InputError, models, nnet

KEY, RANDOM = jax.random.key(0), np.random.default_rng(0)
ROWS = RANDOM.normal(size=(1200, 2)).astype("f")
STATES = (ROWS[:, 0] * ROWS[:, 1] > 0).astype(np.int32)
MODEL = nnet.Hybrid(nnet.MLP(2, [16], 2, key=KEY, outputs=5, dropout=0.1), ROWS, STATES, 2, context=0)
BATCHES = list(zip(np.split(ROWS, 12), np.split(STATES, 12), strict=True))


def training(rounds, rate=0.05, optimizer="adam", development=BATCHES[10:], **options):
    own = nnet.optimizer(optimizer, rate)
    return nnet.train(MODEL, nnet.frame_loss, own, lambda _: BATCHES[:10], development, rounds, key=KEY, **options)


def test_the_table_is_pooled_posteriors_over_priors():
    hidden, last = MODEL.network.layers
    x = (ROWS - ROWS.mean(0)) / ROWS.std(0)
    outputs = softmax(expit(x @ hidden.weight + hidden.bias) @ last.weight + last.bias, axis=1)
    posteriors = np.column_stack([outputs[:, 0::2].sum(1), outputs[:, 1::2].sum(1)])
    priors = (np.bincount(STATES) + 1) / 1202
    np.testing.assert_allclose(MODEL(Frames(ROWS)), np.log(posteriors / priors), atol=layer_tolerance(1e-5))


def test_many_outputs_for_each_state_are_pooled_too():
    network = nnet.MLP(2, [4], 3, key=KEY, outputs=35)
    outputs = np.exp(network.layers[1](expit(network.layers[0](ROWS))))
    sums = np.column_stack([outputs[:, state::3].sum(1) for state in range(3)])
    np.testing.assert_allclose(network(ROWS), np.log(sums), atol=layer_tolerance(1e-5))


def test_padding_changes_nothing_and_gradients_are_right():
    model, frames = nnet.Hybrid(nnet.MLP(6, [4], 2, key=KEY).grown(KEY), ROWS, STATES, 2, 1), Frames(ROWS[:9])
    assert len(model.network.layers) == 3
    np.testing.assert_allclose(model(padded(frames, 12))[:9], model(frames), atol=layer_tolerance(1e-6))
    assert_gradient_matches_differences(lambda both: both[0](both[1], KEY), (MODEL.network, ROWS[:9]))
    assert jax.export.export(jax.jit(lambda rows: model(Frames(rows))), platforms=["tpu", "cuda"])(ROWS[:9])


def test_dropout_keeps_the_mean():
    network = nnet.MLP(2, [16], 2, key=KEY, dropout=0.3)
    noisy = network(np.tile(ROWS[:1], (20_000, 1)), KEY)
    assert noisy.std(0).min() > 0.1
    np.testing.assert_allclose(noisy.mean(0), network(ROWS[:1])[0], atol=0.01)


def test_it_learns_what_no_linear_model_can_and_resumes_exactly(tmp_path):
    *_, whole = training(20, patience=20)
    assert (whole.best(MODEL)(Frames(ROWS)).argmax(1) == STATES).mean() > 0.9
    models.save_tree(tmp_path / "checkpoint", next(itertools.islice(training(20, patience=20), 6, None)))
    *_, resumed = training(20, patience=20, resume=models.load_tree(tmp_path / "checkpoint"))
    assert_trees_close(resumed, whole, 0, 0)
    with pytest.raises(InputError, match="another model or optimiser"):
        next(training(20, optimizer="sgd", resume=whole))


def test_stacked_steps_are_those_of_a_plain_loop_whatever_the_batches_shapes_and_places():
    other = ROWS[:7], STATES[:7]
    batches, adam = [*BATCHES * 6, other, jax.device_put(BATCHES[0]), *BATCHES[:3]], optax.adam(0.01)

    @jax.jit
    def step(model, moments, batch, key):
        gradients = jax.grad(lambda own: jax.numpy.divide(*nnet.frame_loss(own, batch, key)))(model)
        changes, moments = adam.update(gradients, moments)
        return optax.apply_updates(model, changes), moments

    state = MODEL, adam.init(MODEL)
    for index, batch in enumerate(batches):
        state = step(*state, batch, jax.random.fold_in(jax.random.fold_in(KEY, 0), index))
    (last,) = nnet.train(MODEL, nnet.frame_loss, adam, lambda _: iter(batches), BATCHES[:1], 1, key=KEY)
    assert_trees_close((last.parameters, last.optimizer), state, atol=layer_tolerance(1e-4))


def test_it_stops_early_at_the_best_round():
    scores = iter([5, 3, 4, 4, 1])
    checkpoints = list(training(9, development=lambda model: next(scores), patience=2))
    assert len(checkpoints) == 3
    assert_trees_close(checkpoints[-1].best_parameters, checkpoints[0].parameters, 0, 0)


def test_divergence_keeps_the_last_good_checkpoint():
    *_, good = training(2, optimizer="sgd")
    with pytest.warns(UserWarning, match="diverged in round 3"):
        *_, last = training(9, 1e30, "sgd", resume=good)
    assert last.finished
    assert_trees_close(last[:4], good[:4], 0, 0)


def test_weight_decay_leaves_the_priors_alone():
    *_, last = training(2, optimizer="adamw")
    trained = last.best(MODEL)
    assert last.losses[-1] < last.losses[0]
    assert_trees_close((trained.log_priors, trained.deviation), (MODEL.log_priors, MODEL.deviation), 0, 0)


def test_muon_steps_along_the_gradients_polar_factor_at_a_rate_that_falls_linearly():
    gradient = np.random.default_rng(0).normal(size=(12, 6)).astype("f") * np.geomspace(1, 0.1, 6, dtype="f")
    muon, weights = nnet.optimizer("muon", 1.0, 0.2, 4, linear=True), nnet.Dense(0 * gradient, np.zeros(6, "f"))
    state, update, sizes = muon.init(weights), jax.jit(muon.update), []
    for _ in range(6):
        step, state = update(nnet.Dense(gradient, np.ones(6, "f")), state, weights)
        sizes.append(np.sqrt(np.square(step.weight).mean()))
    left, _, right = np.linalg.svd(gradient, full_matrices=False)
    assert np.corrcoef(-step.weight.ravel(), (left @ right).ravel())[0, 1] > 0.97 and (step.bias < 0).all()
    np.testing.assert_allclose(sizes, 0.2 * np.array([1, 0.8, 0.6, 0.4, 0.2, 0.2]), 1e-4)
