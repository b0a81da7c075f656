import equinox as eqx
import numpy as np
import pytest
from helpers import assert_behaves_as_a_transform

from jaxasr import Frames, InputError
from jaxasr.enhance import Wiener

call = eqx.filter_jit(lambda wiener, power: wiener(Frames(power, domain="spectrum")).values)


def test_steady_noise_gets_both_stages_least_gain():
    least = 0.0794 / 1.0794
    expected = (least * (0.2 + 0.8 * least)) ** 2
    np.testing.assert_allclose(call(Wiener(8000), np.full((150, 129), 1e6, "f")), 1e6 * expected, rtol=1e-3)


def test_loud_speech_passes_and_the_noise_beside_it_does_not():
    power = 1e4 * np.random.default_rng(0).exponential(size=(150, 129)).astype("f")
    power[60:90, 20:60] += 1e9
    gains = call(Wiener(8000), power) / power
    assert gains[65:90, 32:48].min() > 0.9 and gains[65:90, 90:].max() < 0.1 and gains[20:60].max() < 0.1


def test_the_gains_do_not_depend_on_the_recordings_level_and_silence_stays():
    power = 1e4 * np.random.default_rng(0).exponential(size=(150, 129)).astype("f")
    np.testing.assert_allclose(call(Wiener(8000), 64 * power), 64 * call(Wiener(8000), power), rtol=1e-3)
    np.testing.assert_array_equal(call(Wiener(8000), 0 * power), 0)


def test_padding_batching_gradients_and_lowering():
    power = np.random.default_rng(0).exponential(size=(24, 17)) * np.repeat([1, 50], 12)[:, None] + 0.1
    assert_behaves_as_a_transform(Wiener(8000, bands=5), Frames(power.astype("f"), domain="spectrum"))


def test_more_bands_than_the_bins_can_fill_are_refused():
    with pytest.raises(InputError, match="fewer bands"):
        Wiener(8000)(Frames(np.ones((5, 9)), domain="spectrum"))
