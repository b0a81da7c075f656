"""Stages that are called outside `jit`."""

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import assert_trees_close, diagonal_gmm

from jaxasr import Frames, InputError, Transform, chain, enhance, features, waveform

SAMPLES = np.float32(np.random.default_rng(0).normal(0, 0.1, 8000))
SPEECH = diagonal_gmm(np.random.default_rng(0), 2, 23)
AUDIO, SOURCES = waveform(SAMPLES, 8000), Frames(SAMPLES.reshape(-1, 2), None, "sources", 8000)
LOG_MEL = Frames(SAMPLES[: 40 * 23].reshape(40, 23), domain="log-mel")


def shortened(frames, count):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:-count] if leaf.ndim else leaf - count, frames)


@pytest.mark.parametrize(
    ("stage", "frames"),
    [
        (features.Framing(8000, dither=1), AUDIO),
        (features.SpecAugment(), LOG_MEL),
        (enhance.TrueNoise(features.log_mel(8000), enhance.FramewiseMMSE(SPEECH)), SOURCES),
    ],
    ids=["Framing", "SpecAugment", "TrueNoise"],
)
def test_another_length_compiles_nothing_and_gives_what_the_unpadded_program_gives(stage, frames, caplog):
    key = jax.random.key(0)
    stage(frames, key)
    shorter = shortened(frames, 3)
    with jax.log_compiles():
        result = stage(shorter, key)
    assert "Compiling" not in caplog.text
    with jax.log_compiles():
        expected = eqx.filter_jit(lambda *arguments: stage(*arguments))(shorter, key)
    assert "Compiling" in caplog.text
    assert jax.tree.map(jax.typeof, result) == jax.tree.map(jax.typeof, expected)
    assert_trees_close(result, expected, atol=1e-3)


def test_the_callers_own_padding_is_kept():
    result = features.mfcc(8000)(waveform(SAMPLES, 8000, length=4000))
    assert (result.capacity, result.length) == (98, 48)


def test_a_users_code_sees_concrete_frames_of_the_true_length_in_every_call():
    lengths = []

    class Recorded(Transform):
        def apply(self, frames, key):
            lengths.append(len(np.asarray(frames.values)))
            return frames

    def tracker(frames, key):
        lengths.append(len(np.asarray(frames.values)))
        return enhance.FirstFrames()(frames, key)

    estimator = enhance.FramewiseMMSE(SPEECH)
    front_end = chain(features.log_mel(8000), Recorded(), enhance.Tracked(tracker, estimator))
    for _ in range(2):
        front_end(AUDIO)
    assert lengths == [98] * 4


def test_errors_describe_the_input_before_padding():
    with pytest.raises(InputError, match="has 150 samples, fewer than one window of 200"):
        features.mfcc(8000)(waveform(SAMPLES[:150], 8000))
    with pytest.raises(InputError, match=r"but got shape \(7, 2\)"):
        enhance.nmf.ClassPosteriors(SPEECH)(Frames(np.ones((7, 2)), domain="log-mel"))
    with pytest.raises(InputError, match="found NaN"):
        enhance.VTS(SPEECH)(Frames(np.full((7, 23), np.nan), domain="log-mel"))
