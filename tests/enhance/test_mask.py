import numpy as np
from helpers import assert_lowers_exactly, padded

from jaxasr import Frames
from jaxasr.enhance import BinaryMask, phase_histogram

TIMES = np.arange(8000) / 16000
TALKER, OTHER = (
    np.column_stack([np.sin(own), np.sin(own + lag)]) for own, lag in ((3000 * TIMES, 0), (9000 * TIMES, 1))
)
BOTH = Frames((TALKER + OTHER).astype("f"), None, "binaural", 16000)
COUNTS = phase_histogram(BOTH.replace(values=np.tile(np.random.default_rng(0).normal(size=(8000, 1)), 2)))


def test_it_keeps_what_comes_from_the_talkers_direction():
    heard = BinaryMask(COUNTS, floor=0.2)(BOTH)
    assert heard.domain == "waveform"
    np.testing.assert_allclose(heard.values[512:-512], (TALKER + 0.2 * OTHER).mean(1)[512:-512], atol=0.01)
    np.testing.assert_allclose(BinaryMask(COUNTS, floor=0.2)(padded(BOTH, 9001)).unpadded(), heard.values, atol=1e-4)


def test_a_floor_of_one_gives_the_mean_of_the_ears():
    np.testing.assert_allclose(BinaryMask(COUNTS, floor=1)(BOTH).values, BOTH.values.mean(1), atol=1e-5)
    assert_lowers_exactly(BinaryMask(COUNTS), BOTH)
