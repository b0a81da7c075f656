import jax
import numpy as np
import pytest

from jaxasr import Frames, InputError, enhance, recipes


def pairs(seed, count=40):
    """Noise of variance 4 about zero, which the first three frames hide. Speech fills the second band now and then."""
    random, made = np.random.default_rng(seed), []
    for length in random.integers(150, 200, count):
        noise = np.float32(random.normal(0, 2, (length, 2)) * (np.arange(length) >= 3)[:, None])
        speech = np.where(random.random((length, 1)) < 0.3, [-50, 15], -50)
        speech[:3] = -50
        made.append(tuple(Frames(np.float32(x), domain="log-mel") for x in (np.logaddexp(speech, noise), noise)))
    return made


def test_a_trackers_variance_goes_to_its_maximum_likelihood_value():
    train, settings = pairs(0), {"optimizer": "adam", "learning_rate": 0.3, "rounds": 10, "batch_frames": 1000}
    learned = recipes.learn_tracker(train, pairs(1, 5), enhance.FirstFrames(3), **settings, patience=None)
    truth = np.concatenate([noise.values for _, noise in train])
    assert float(learned.variance_floor) == pytest.approx(np.square(truth).mean(), rel=0.05)


def test_a_neural_tracker_starts_as_its_prior_and_learns_to_trust_a_frame_only_without_speech():
    prior, (noisy, noise) = enhance.FirstFrames(3), pairs(2, 1)[0]
    start = enhance.NeuralTracker(prior, 2, key=jax.random.key(0), width=16, dilations=[1])
    np.testing.assert_array_equal(jax.jit(start)(noisy), prior(noisy))
    learned = recipes.learn_tracker(pairs, pairs(1, 5), start, learning_rate=0.05, rounds=20, batch_frames=1000)
    (mean, variance), hidden = jax.jit(learned)(noisy), noisy.values > 12
    errors = np.square(mean - noise.values)
    assert errors[~hidden].mean() < 0.2 and variance[~hidden].mean() < 0.5
    assert 2 < errors[hidden].mean() < 7 and 2 < variance[hidden].mean() < 8


def test_what_does_not_fit_is_named():
    (noisy, _), (_, other) = pairs(0, 2)
    with pytest.raises(InputError, match="differ in shape"):
        recipes.learn_tracker([(noisy, other)], [(noisy, other)], enhance.FirstFrames())
    with pytest.raises(InputError, match="with 3 bands, not log-mel of shape"):
        enhance.NeuralTracker(enhance.FirstFrames(), 3, key=jax.random.key(0), width=2, dilations=[1])(noisy)
