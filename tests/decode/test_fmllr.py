import jax
import numpy as np
import pytest
from helpers import assert_trees_close, diagonal_gmm

from jaxasr import Frames, adapt, decode, hmm, mixtures
from jaxasr.core._devices.device import paths_for
from jaxasr.decode import _fmllr, beam
from jaxasr.decode._coarse import coarsened

LEXICON = {"go": [["G", "OW"]], "see": [["S", "IY"]], "no": [["N", "OW"]]}
CHANNELS = {"long": ([[1.1, 0.1], [-0.1, 0.9]], [0.4, -0.3]), "short": ([[0.9, 0.0], [0.1, 1.1]], [-0.3, 0.2])}


@pytest.fixture
def heard(monkeypatch):
    """The frames that each pass decodes, with a sample of 500 frames for each speaker."""
    counts = []

    def counting(model, graph, frames):
        counts.append(sum(len(one.unpadded()) for one in frames))
        return decode.best_paths(model, graph, frames)

    monkeypatch.setattr(_fmllr, "best_paths", counting)
    monkeypatch.setattr(_fmllr, "_SAMPLE_FRAMES", 500)
    return counts


@pytest.mark.parametrize(("has_beam", "expected"), [(True, [1008, 1008, 1764]), (False, [1764] * 3)])
def test_early_passes_under_a_beam_hear_a_sample_and_each_channel_is_still_undone(heard, has_beam, expected):
    topology, random = hmm.Triphones(LEXICON), np.random.default_rng(0)
    count = topology.num_states
    means = random.normal(0, 3, (count, 1, 2))
    mixture = mixtures.DiagonalGMM(np.zeros((count, 1)), means, np.full_like(means, 0.25))
    speakers, frames = ["long"] * 7 + ["short"] * 2, []
    for speaker, size in zip(speakers, [1, 5, 5, 8, 5, 8, 5, 6, 6], strict=True):
        phones = [phone for word in random.choice(list(LEXICON), size) for phone in LEXICON[word][0]]
        firsts = hmm.SILENCE_STATES + 3 * np.array([topology.monophones.phones.index(phone) for phone in phones])
        states = np.repeat(firsts[:, None] + np.arange(3), 6)
        matrix, bias = CHANNELS[speaker]
        frames.append(Frames(random.normal(means[states, 0], 0.5) @ np.transpose(matrix) + bias))
    adapter = decode.FMLLR(hmm.HMM(mixture, np.full(count, 0.8)), mixture, passes=3, prior=0.0)
    graph = beam.search_graph(topology).with_search(tokens=64) if has_beam else topology.loop()

    found = jax.device_get(adapter.transforms(frames, speakers, graph))

    assert heard == expected
    for speaker, (matrix, bias) in CHANNELS.items():
        np.testing.assert_allclose(found[speaker].matrix @ matrix, np.eye(2), atol=0.05)
        np.testing.assert_allclose(found[speaker].matrix @ bias + found[speaker].bias, 0, atol=0.1)


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
def test_speakers_who_share_batches_get_the_transforms_that_each_gets_alone(kind):
    random, lengths = np.random.default_rng(0), [1500, 40, 1024, 2, 300, 9000, 60, 70, 80, 90]
    mixture = diagonal_gmm(random, 5, 2, 3)
    states = [random.integers(5, size=length) for length in lengths]
    rows = [np.float32(random.normal(np.asarray(mixture.means)[own, 0] * random.uniform(0.5, 2))) for own in states]
    rows[4][7] = np.nan
    with paths_for(kind):
        found = decode.FMLLR(hmm.HMM(mixture, np.full(5, 0.5)), mixture).supervised(rows, states, range(len(rows)))
    for speaker in 0, 1, 2, 3, 5, 9:
        spare = max(lengths) - lengths[speaker]
        alone = np.pad(rows[speaker], [(0, spare), (0, 0)]), np.pad(states[speaker], (0, spare), constant_values=-1)
        assert_trees_close(found[speaker], adapt.fmllr.fit(mixture, *alone, 2, 100.0)[0], atol=1e-3)


def test_coarser_mixtures_have_the_moments_of_each_cluster_of_gaussians():
    random, clusters = np.random.default_rng(0), np.array([[0, 1, 0, 2, 1, 0], [2, 2, 1, 0, 0, 1]])
    weights, variances = random.dirichlet(np.full(6, 9), 2), random.uniform(0.5, 2, (2, 6, 3))
    means = 30 * clusters[..., None] + random.normal(size=(2, 6, 3))
    found = jax.device_get(coarsened(mixtures.DiagonalGMM(np.log(weights), means, variances), 3))
    for state in range(2):
        for cluster, place in enumerate(found.means[state, :, 0].argsort()):
            shares = weights[state] * (clusters[state] == cluster)
            mean, square = (np.average(own[state], 0, shares) for own in (means, means**2 + variances))
            assert np.exp(found.log_weights[state, place]) == pytest.approx(shares.sum(), rel=1e-5)
            assert_trees_close((found.means[state, place], found.variances[state, place]), (mean, square - mean**2))


def test_only_a_large_mixture_under_a_beam_is_coarsened_for_the_passes():
    topology, random = hmm.Triphones(LEXICON), np.random.default_rng(0)
    small, large = (hmm.HMM(diagonal_gmm(random, states, 16, 2), np.full(states, 0.5)) for states in (18, 700))
    graph = beam.search_graph(topology)
    assert _fmllr._for_passes(large, graph).emissions.means.shape == (700, 4, 2)
    assert _fmllr._for_passes(small, graph) is small and _fmllr._for_passes(large, topology.loop()) is large
