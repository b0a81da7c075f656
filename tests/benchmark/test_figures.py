import jiwer
import numpy as np
import pytest
from scipy.stats import binom

from jaxasr import InputError
from jaxasr.benchmark import Results
from jaxasr.data import Condition, Utterance
from jaxasr.scoring import count_errors


def test_the_scorer_agrees_with_jiwer():
    random = np.random.default_rng(0)
    for _ in range(2000):
        reference, hypothesis = (random.choice(list("abc"), random.integers(low, 9)).tolist() for low in (1, 0))
        peer, errors = (
            jiwer.process_words(" ".join(reference), " ".join(hypothesis)),
            count_errors(reference, hypothesis),
        )
        assert errors[1:] == (peer.substitutions, peer.deletions, peer.insertions)
        assert errors.accuracy == pytest.approx(100 * (1 - peer.wer))


@pytest.fixture
def results():
    """400 one-word utterances. In all five copies, `weak` misses the first 100, and `strong` the first 90."""
    references = [Utterance(str(index), "s", "xy"[index >= 200], ("A",), 8000, np.zeros(1)) for index in range(400)]
    conditions = [Condition("A", "rain", snr) for snr in range(5)]
    hypotheses = {
        name: dict.fromkeys(conditions, [()] * missed + [("A",)] * (400 - missed))
        for name, missed in {"weak": 100, "strong": 90, "perfect": 0}.items()
    }
    return Results(references, hypotheses, {})


def test_noisy_copies_are_resampled_together_so_the_interval_is_binomial(results):
    np.testing.assert_allclose(results.accuracy("weak", "A"), [75, *binom.ppf([0.025, 0.975], 400, 0.75) / 4], atol=0.3)
    assert results.accuracy("weak", "A", corpus="x", snr=2).value == 50


def test_comparisons_are_paired(results):
    expected = [2.5, *binom.ppf([0.025, 0.975], 400, 0.025) / 4]
    np.testing.assert_allclose(results.gain("strong", "weak", "A"), expected, atol=0.3)
    reduction = results.error_reduction("strong", "weak", "A")
    assert reduction.value == pytest.approx(10) and 3 < reduction.low < reduction.high < 18
    assert results.error_reduction("perfect", "perfect", "A") == (0, 0, 0)


def test_asking_for_what_was_not_run_is_refused(results):
    with pytest.raises(InputError, match="unknown set 'B'"):
        results.accuracy("weak", "B")
    with pytest.raises(InputError, match="nothing with"):
        results.accuracy("weak", "A", snr=20)
