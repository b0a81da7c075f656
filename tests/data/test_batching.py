import jax
import numpy as np
import pytest

from jaxasr import Frames, InputError
from jaxasr.data import map_frames

RANDOM = np.random.default_rng(0)
UTTERANCES = [Frames(RANDOM.normal(size=(length, 2))) for length in RANDOM.integers(1, 1500, 300)]


def test_results_follow_their_utterances_and_keys_with_few_compilations():
    shapes = []

    def total(frames, key):
        shapes.append(frames.capacity)
        return frames.values.sum() + jax.random.normal(key)

    keys = jax.random.split(jax.random.key(0), len(UTTERANCES))
    expected = np.array([frames.values.sum() for frames in UTTERANCES]) + jax.vmap(jax.random.normal)(keys)
    np.testing.assert_allclose(map_frames(total, UTTERANCES, keys), expected, atol=1e-3)
    assert 1 < len(set(shapes)) <= 7


def test_float64_reaches_every_batch():
    with jax.enable_x64(True):
        assert {each.dtype.name for each in map_frames(lambda one: one.values.sum(), UTTERANCES[:9])} == {"float64"}


def test_unlike_utterances_are_refused():
    with pytest.raises(InputError, match="utterance 1 is"):
        map_frames(lambda one: one, [UTTERANCES[0], UTTERANCES[1].replace(rate=50)])
