"""Made-up speech as a user's own arrays: a mean for each phone, an affine distortion for each speaker, and noise."""

from typing import NamedTuple

import numpy as np
import pytest

from jaxasr import recipes

LEXICON = {"AB": [["A", "B"]], "BA": [["B", "A"]], "CA": [["C", "A"]], "BC": [["B", "C"]]}
MEANS = {"sil": [0, 0, 0, -4], "A": [3, 0, 0, 1], "B": [0, 3, 0, 1], "C": [0, 0, 3, 1]}


class Corpus(NamedTuple):
    speech: recipes.Speech
    silent: np.ndarray
    lexicon = LEXICON


def _corpus(seed, count=48, noise=0.7, distortion=0.0):
    """A phone leans towards the one before it, which only triphones can model. The last column follows the first."""
    random, features, transcripts, silent = np.random.default_rng(seed), [], [], []
    voices = [(np.eye(4) + random.normal(0, distortion / 4, (4, 4)), random.normal(0, distortion, 4)) for _ in range(4)]
    for index in range(count):
        words = random.choice(list(LEXICON), 3).tolist()
        phones = ["sil", *(phone for word in words for phone in LEXICON[word][0]), "sil"]
        means, lengths = np.array([MEANS[phone] for phone in phones], float), random.integers(8, 12, len(phones))
        means[1:-1, :3] += 0.4 * means[:-2, :3]
        rows = np.repeat(means, lengths, 0) + random.normal(0, noise, (lengths.sum(), 4))
        rows[:, 3] += 2 * rows[:, 0]
        features.append((rows @ voices[index % 4][0] + voices[index % 4][1]).astype("f"))
        transcripts.append(words)
        silent.append(np.repeat(np.array(phones) == "sil", lengths))
    return Corpus(recipes.speech(features, transcripts, np.arange(count) % 4), np.concatenate(silent))


@pytest.fixture(scope="session")
def made_up():
    return _corpus
