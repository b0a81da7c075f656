import jax
import numpy as np
import pytest
from helpers import assert_behaves_as_a_transform, diagonal_gmm
from scipy.special import softmax
from scipy.stats import norm

from jaxasr import Frames, InputError, chain
from jaxasr.enhance import VTS, Noise, SpectralSubtraction, corrupt, leading_noise, vts_compensate, vts_mmse
from jaxasr.features import mfcc
from jaxasr.mixtures import DiagonalGMM

SPEECH = diagonal_gmm(np.random.default_rng(0), 6, 4, centre=10, spread=3)
NOISY = np.random.default_rng(1).normal(11, 1.5, (40, 4)).astype("f")


def test_compensation_matches_sampling_when_variances_are_small():
    random = np.random.default_rng(2)
    speech, noise = DiagonalGMM([0], [[8, 10, 12]], [[0.02] * 3]), Noise(np.full(3, 10.0), np.full(3, 0.01))
    drawn = np.log(np.exp(random.normal([8, 10, 12], 0.02**0.5, (10**5, 3))) + random.lognormal(10, 0.1, (10**5, 3)))
    compensated = vts_compensate(speech, noise)
    np.testing.assert_allclose(compensated.means[0], drawn.mean(0), atol=0.01)
    np.testing.assert_allclose(compensated.variances[0], drawn.var(0), rtol=0.03)


def test_the_estimate_is_equations_23_to_25():
    means, noise = np.float64(SPEECH.means), NOISY[:10]
    shifts = np.log1p(np.exp(noise.mean(0) - means))
    variances = np.exp(-2 * shifts) * SPEECH.variances + (1 - np.exp(-shifts)) ** 2 * noise.var(0)
    scores = SPEECH.log_weights + norm.logpdf(NOISY[:, None], means + shifts, np.sqrt(variances)).sum(-1)
    actual = VTS(SPEECH)(Frames(NOISY, domain="log-mel")).values
    np.testing.assert_allclose(actual, NOISY - softmax(scores, axis=1) @ shifts, atol=1e-4)


def test_it_brings_noisy_frames_nearer_to_clean_ones_and_leaves_clean_ones():
    random = np.random.default_rng(3)
    components = random.integers(6, size=500)
    clean = random.normal(SPEECH.means[components], np.sqrt(SPEECH.variances[components]))
    noisy = corrupt(clean, random.normal(11, 0.3, clean.shape))
    estimate = vts_mmse(SPEECH, Noise(np.full(4, 11.0), np.full(4, 0.09)), noisy)
    assert np.mean((estimate - clean) ** 2) < 0.5 * np.mean((noisy - clean) ** 2)
    np.testing.assert_allclose(vts_mmse(SPEECH, Noise(np.full(4, -30.0), np.ones(4)), clean), clean, atol=1e-5)


def test_subtraction_has_a_floor():
    frames = Frames(np.array([[2.0], [4], [20], [5]]), domain="spectrum")
    np.testing.assert_allclose(SpectralSubtraction(2, 0.1, 2)(frames).values[:, 0], [0.2, 0.4, 14, 0.5], rtol=1e-6)


def test_noise_comes_only_from_real_frames():
    noise = leading_noise(Frames(np.array([[1.0], [3], [np.nan]]), 2))
    assert noise.mean == 2 and noise.variance == 1


@pytest.mark.parametrize(("transform", "domain"), [(VTS(SPEECH), "log-mel"), (SpectralSubtraction(), "mel")])
def test_padding_batching_gradients_lowering_and_silence(transform, domain):
    assert_behaves_as_a_transform(transform, Frames(NOISY, domain=domain))
    assert np.isfinite(transform(Frames(np.zeros((3, 4)), domain=domain)).values).all()


def test_settings_sweep_under_vmap():
    frames = Frames(NOISY, domain="mel")
    swept = jax.vmap(lambda factor: SpectralSubtraction(factor)(frames).values)(np.array([0.0, 1.0]))
    np.testing.assert_allclose(swept, [NOISY, SpectralSubtraction(1.0)(frames).values], atol=1e-5)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: VTS(SPEECH)(Frames(NOISY[:, :3], domain="log-mel")), "dimension 4, but the frames have 3"),
        (lambda: chain(mfcc(8000), VTS(SPEECH)), "VTS takes log-mel frames, but Cepstra"),
        (lambda: SpectralSubtraction(floor=2), "floor must be"),
    ],
)
def test_mistakes_are_refused_by_name(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
