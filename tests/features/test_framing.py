import jax
import numpy as np
import pytest

from jaxasr import features, waveform
from jaxasr.core._devices.device import paths_for


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
@pytest.mark.parametrize(("size", "hop"), [(200, 80), (55, 21), (16, 40)])
def test_windows_and_energies_are_those_of_numpys_sliding_view(kind, size, hop):
    samples = np.float32(np.random.default_rng(0).normal(0.5, 0.001, 1003))  # The offset dwarfs the signal.
    framing = features.Framing(1000, window=size / 1000, hop=hop / 1000, remove_dc=True)
    windows = np.lib.stride_tricks.sliding_window_view(32768 * np.float64(samples), size)[::hop]
    windows = windows - windows.mean(1, keepdims=True)
    emphasised = windows - 0.97 * np.column_stack([windows[:, 0], windows[:, :-1]])
    with paths_for(kind):
        frames = jax.jit(framing)(waveform(samples, 1000))
    np.testing.assert_allclose(frames.values, emphasised * np.hamming(size), atol=1e-3)
    np.testing.assert_allclose(frames.energy, np.log((windows**2).sum(1)), atol=1e-4)
