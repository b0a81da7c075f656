import subprocess
import sys
import warnings

import jiwer
import numpy as np
import pytest
from scipy.stats import binom

from jaxasr import scoring


@pytest.mark.parametrize("count", [300, 40_000])
def test_the_interval_of_one_word_utterances_is_binomial_however_they_are_ordered(count):
    counts = np.zeros((count, 4), int)
    counts[:, 0], counts[::4, 1] = 1, 1
    _, low, high = scoring.estimate(count * scoring.error_rates(counts))
    np.testing.assert_allclose(
        np.array([low, high]) - count / 4, binom.ppf([0.025, 0.975], count, 0.25) - count / 4, 0.1
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_warning_counts_the_errors_that_normalising_removes(seed):
    random, words = np.random.default_rng(seed), ["a", "A", "b", "B.", "a-b", "--", "C", "d", "e'"]
    words = random.choice(words, 4, replace=False).tolist()
    tables = [{str(key): ["x", *random.choice(words, random.integers(4)).tolist()] for key in range(6)} for _ in "rh"]

    def errors(fold):
        peer = jiwer.process_words(*([fold(" ".join(words)) for words in table.values()] for table in tables))
        return peer.substitutions + peer.deletions + peer.insertions

    with warnings.catch_warnings(record=True, action="always") as caught:
        assert scoring.score(*tables).errors.total == errors(str)
    fewer = errors(str) - errors(scoring.normalize)
    assert [int(str(warning.message).split()[0]) for warning in caught] == [fewer] * (fewer > 0)


def test_the_command_does_not_import_jax(tmp_path):
    (tmp_path / "words").write_text("a ONE TWO")
    code = "import sys, jaxasr.cli; assert not jaxasr.cli.main(['score', 'words', 'words']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "jaxasr.scoring" in loaded and "jax" not in loaded
