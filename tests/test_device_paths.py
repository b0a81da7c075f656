"""A CPU's paths and an accelerator's must compute the same thing. Any device can take either."""

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from helpers import assert_trees_close, diagonal_gmm, full_gmm, layer_tolerance

from jaxasr import Frames, enhance, hmm, recipes
from jaxasr.core._batches import steps as _steps
from jaxasr.core._devices.device import paths_for
from jaxasr.core._linalg import whiten
from jaxasr.features import Affine

RANDOM, WORDS = np.random.default_rng(0), hmm.WholeWords(("A", "B"), 2)
MODEL = recipes.Trained(hmm.HMM(diagonal_gmm(RANDOM, WORDS.num_states, 2, 3, spread=0.5), np.full(7, 0.8)), WORDS)
DESCENT = {"rounds": 2, "patience": None}


def on_both_paths(work):
    results = []
    for kind in "cpu", "accelerator":
        with paths_for(kind):
            results.append(jax.block_until_ready(work()))
    return results


@pytest.fixture(scope="module")
def speech():
    """A minute, which is several of a CPU's batches."""
    transcripts = [RANDOM.choice(WORDS.vocabulary, 2).tolist() for _ in range(36)]
    rows = [RANDOM.standard_normal((length, 3), "f") for length in RANDOM.integers(140, 200, 36)]
    return recipes.labelled(recipes.speech(rows, transcripts), MODEL)


@pytest.fixture(autouse=True)
def small_stacks(monkeypatch):
    """A CPU then takes two or three of these tests' steps in a call, and an accelerator most of a round."""
    monkeypatch.setattr(_steps, "_STACK_BYTES", 30_000)


def test_matrices_are_whitened_alike_in_turn_and_at_once():
    covariances = np.asarray(full_gmm(RANDOM, 2, 3, 4).covariances)
    for whiteners, _ in on_both_paths(lambda: whiten(covariances)):
        np.testing.assert_allclose(whiteners, np.linalg.inv(np.linalg.cholesky(covariances)), atol=1e-5)


def test_a_learned_stage_takes_a_step_for_every_four_utterances(speech):
    examples = list(zip(speech.frames(), speech.transcripts, speech.split(speech.states), strict=True))
    steps = []

    def counted(gradients, _):
        jax.debug.callback(lambda: steps.append(1))
        return -0.1 * gradients

    def shift(offset):
        return eqx.tree_at(lambda stage: stage.bias, Affine(np.eye(3)), offset)

    arguments = examples, examples[:4], MODEL, shift, jax.numpy.ones(3), optax.stateless(counted)
    found, expected = on_both_paths(lambda: recipes.learn_stage(*arguments, rounds=1))
    assert len(steps) == 2 * 9 and np.abs(expected - 1).max() > 1e-3
    np.testing.assert_allclose(found, expected, atol=1e-5)


def network(speech):
    return recipes.dnn(speech, speech, MODEL, hidden_layers=1, hidden_units=8, outputs=1, batch_frames=100, **DESCENT)


def tdnn(speech):
    return recipes.tdnn(
        speech, speech, MODEL, hidden_units=8, dilations=[1], round_frames=5000, batch_frames=512, **DESCENT
    )


def tracker(speech):
    pairs = [(Frames(rows + 1, None, "log-mel"), Frames(rows, None, "log-mel")) for rows in speech.split(speech.rows)]
    return recipes.learn_tracker(pairs, pairs[:2], enhance.FirstFrames(), batch_frames=400, optimizer="adam", **DESCENT)


def network_by_mmi(speech):
    return recipes.dnn_mmi(speech, speech, network(speech), learning_rate=0.01, **DESCENT)


def gaussians_by_mmi(speech):
    return recipes.gmm_mmi(speech, MODEL, rounds=3, round_frames=2500)


def gaussians_on_subsets(speech):
    return recipes.flat_start(speech, WORDS, components=1, iterations=2, subset_frames=2)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [network, tdnn, tracker, network_by_mmi, gaussians_by_mmi, gaussians_on_subsets])
def test_a_recipe_trains_the_same_model(recipe, speech):
    found, expected = on_both_paths(lambda: eqx.filter(recipe(speech), eqx.is_inexact_array))
    assert_trees_close(
        found, expected, atol=layer_tolerance(1e-4) if recipe in (network, tdnn, network_by_mmi) else 1e-4
    )
