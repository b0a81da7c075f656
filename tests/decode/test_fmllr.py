import jax
import numpy as np
import pytest

from jaxasr import Frames, decode, hmm, mixtures
from jaxasr.decode import _fmllr, beam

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
