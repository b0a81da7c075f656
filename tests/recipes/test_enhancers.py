"""The enhancers' recipes must find what was put into their data."""

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.special
from helpers import diagonal_gmm

from jaxasr import Frames, recipes
from jaxasr.enhance import nmf, stereo
from jaxasr.features import Affine

SPECTRA = 1e4 * np.array([np.exp(-0.5 * (np.arange(23) - centre) ** 2 / 4) + 0.01 for centre in (4, 17)])


def mel_utterance(random, kinds):
    powers = SPECTRA[kinds] * random.lognormal(0, 0.1, (len(kinds), 23))
    return Frames(powers.astype("f"), None, "mel", energy=np.log(powers.sum(1)).astype("f"))


def test_the_speech_model_is_about_as_likely_as_the_mixture_that_made_the_data():
    random = np.random.default_rng(0)
    truth = diagonal_gmm(random, 4, 3, spread=1.5)
    chosen = random.choice(4, 4000, p=scipy.special.softmax(np.asarray(truth.log_weights, float)))
    rows = random.normal(np.asarray(truth.means)[chosen], np.sqrt(truth.variances)[chosen]).astype("f")
    fitted, started = (recipes.speech_model([Frames(rows)], components=4, iterations=count) for count in (30, 0))
    assert (
        fitted.log_likelihood(rows).mean()
        > truth.log_likelihood(rows).mean() - 0.005
        > started.log_likelihood(rows).mean()
    )


def test_nmf_classes_and_their_bases_are_the_two_kinds_of_sound():
    random, kinds = np.random.default_rng(0), np.repeat([0, 1], 150)
    mel = [mel_utterance(random, kinds) for _ in range(4)]
    classifier, windows = recipes.nmf_classifier(mel, classes=4), nmf.Windows.equalizing(mel)
    classes = np.asarray(classifier(mel[0]).values).argmax(1)
    assert not set(classes[20:130]) & set(classes[170:280])
    bases = np.asarray(recipes.nmf_bases(mel, windows, count=2, classifier=classifier, steps=10))
    for frame in 75, 225:
        window = np.asarray(windows(mel[0]).values[frame])
        right, wrong = (scipy.optimize.nnls(bases[classes[at]].T, window)[1] for at in (frame, 300 - frame))
        assert right < 0.2 * np.linalg.norm(window) < wrong


def test_nmf_updates_improve_on_the_exemplars_that_they_start_from():
    random = np.random.default_rng(0)
    mel = [mel_utterance(random, np.full(200, kind)) for kind in (0, 1)]
    windows = nmf.Windows.equalizing(mel)
    rows = np.concatenate([windows(frames).values[30::40] for frames in mel])

    def residual(steps):
        (bases,) = np.asarray(recipes.nmf_bases(mel, windows, count=4, steps=steps))
        return np.mean([scipy.optimize.nnls(bases.T, row)[1] for row in rows])

    assert residual(40) < 0.95 * residual(1)


@pytest.mark.parametrize("recipe", [lambda *a, **k: stereo.conditional(recipes.joint_gmm(*a, **k)), recipes.splice])
def test_a_stereo_mapping_undoes_a_shift_that_differs_between_regions(recipe):
    random = np.random.default_rng(0)
    side = random.choice([-1, 1], (4000, 1))
    clean = (2 * random.normal(size=(4000, 2)) + 6 * side).astype("f")
    noisy = (np.where(side > 0, 2 * clean, clean - 3) + random.normal(0, 0.05, clean.shape)).astype("f")
    mapping = recipe([stereo.Pairs(clean[:2000], noisy[:2000]), stereo.Pairs(clean[2000:], noisy[2000:])], components=2)
    error = np.abs(mapping(Frames(noisy, None, "cepstra")).values - clean).mean()
    assert error < 0.1 * np.abs(noisy - clean).mean()


def test_a_learned_stage_removes_a_bias_that_only_the_recognition_loss_shows(made_up):
    corpus, bias = made_up(0), np.array([2, -2, 0, 0], "f")
    model = recipes.whole_words(corpus.speech, states_per_word=6, components=1, iterations=2, variance_floor=0.1)
    speech = recipes.labelled(corpus.speech, model)
    frames = [Frames(rows + bias) for rows in speech.split(speech.rows)]
    examples = list(zip(frames, speech.transcripts, speech.split(speech.states), strict=True))

    def shift(offset):
        return eqx.tree_at(lambda stage: stage.bias, Affine(np.eye(4)), offset)

    learned = recipes.learn_stage(examples[:40], examples[40:], model, shift, jax.numpy.zeros(4), optax.adam(0.2))
    assert learned[0] < -1 and learned[1] > 1
