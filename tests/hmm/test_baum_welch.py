import jax
import numpy as np
import pytest
from helpers import (
    assert_gradient_matches_differences,
    assert_lowers_exactly,
    assert_trees_close,
    diagonal_gmm,
    full_gmm,
    padded,
    stacked,
)
from hmmlearn.hmm import GMMHMM, GaussianHMM

from jaxasr import Frames, InputError
from jaxasr.data import packed_batches, training_batches
from jaxasr.hmm import HMM, GraphBuilder, Triphones, WholeWords, baum_welch, stack_graphs, word_spans

WORDS = WholeWords(["A", "B", "UNSEEN"], 3)


def batch_of(utterances, graphs):
    capacity = max(map(len, utterances)) + 3
    return stacked([padded(Frames(np.float32(x)), capacity) for x in utterances]), stack_graphs(graphs)


def ring(states):
    """Left to right, from the last state back to the first, ending anywhere: a model that hmmlearn can hold."""
    builder = GraphBuilder(states)
    nodes = [builder.node(state) for state in range(states)]
    builder.arc(builder.start, nodes[0])
    for node, following in zip(nodes, nodes[1:] + nodes[:1], strict=True):
        builder.arc(node, following)
        builder.arc(node, builder.end)
    return builder.build()


def start_as(peer, hmm):
    loops = np.float64(hmm.self_loops)
    peer.startprob_ = np.eye(len(loops))[0]
    peer.transmat_ = np.diag(loops) + np.roll(np.diag(1 - loops), 1, axis=1)
    return peer


def test_a_mixture_step_agrees_with_hmmlearn():
    random = np.random.default_rng(0)
    hmm = HMM(diagonal_gmm(random, 4, 2, 3), random.uniform(0.3, 0.8, 4))
    utterances = [random.normal(0, 2, (length, 3)) for length in (60, 35, 81)]
    x, lengths = np.concatenate(utterances), [60, 35, 81]
    peer = start_as(GMMHMM(4, 2, covariance_type="diag", n_iter=1, init_params="", params="tmcw", min_covar=0), hmm)
    peer.weights_, peer.means_, peer.covars_ = map(np.float64, jax.tree.leaves(hmm.emissions))
    peer.weights_ = np.exp(peer.weights_)
    score, states = peer.decode(utterances[0])
    path = hmm.best_path(Frames(utterances[0]), ring(4))
    assert path.score == pytest.approx(score, rel=1e-5) and (path.states == states).all()
    fitted, objective = baum_welch.step(hmm, [batch_of(utterances, [ring(4)] * 3)], 1e-6)
    assert objective * len(x) == pytest.approx(peer.score(x, lengths), rel=1e-5)
    peer.fit(x, lengths)
    # hmmlearn's GMMHMM takes its variances about the old means.
    variances = peer.covars_ - (peer.means_ - hmm.emissions.means) ** 2
    assert_trees_close(fitted, (np.log(peer.weights_), peer.means_, variances, np.diag(peer.transmat_)), atol=5e-4)


def test_five_full_covariance_iterations_agree_with_hmmlearn():
    random = np.random.default_rng(1)
    hmm = HMM(full_gmm(random, 3, 1, 2), np.full(3, 0.6))
    utterances = [random.normal(0, 2, (length, 2)) for length in (90, 120)]
    peer = start_as(GaussianHMM(3, "full", n_iter=5, tol=-1, init_params="", params="tmc", covars_prior=0), hmm)
    peer.means_, peer.covars_ = np.float64(hmm.emissions.means[:, 0]), np.float64(hmm.emissions.covariances[:, 0])
    peer.fit(np.concatenate(utterances), [90, 120])
    fitted, objectives = baum_welch.fit(hmm, [batch_of(utterances, [ring(3)] * 2)], 5, 1e-6)
    np.testing.assert_allclose(objectives * 210, peer.monitor_.history, rtol=1e-5)
    np.testing.assert_allclose(fitted.emissions.covariances[:, 0], peer.covars_, atol=1e-3)


def spoken(seed, count=24):
    """Each state holds its own level for three frames, after and before six frames of silence."""
    random = np.random.default_rng(seed)
    levels = {"A": [4, 8, 12], "B": [-4, -8, -12]}
    strings = [random.choice(["A", "B"], random.integers(1, 4)).tolist() for _ in range(count)]
    tracks = [np.repeat([0, 0, *(level for word in words for level in levels[word]), 0, 0], 3) for words in strings]
    return [(track[:, None] + random.normal(0, 0.5, (len(track), 2))).astype("f") for track in tracks], strings


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_start_learns_words_and_their_times_and_never_gets_worse(seed):
    utterances, strings = spoken(seed)
    batches = training_batches([Frames(x) for x in utterances], [WORDS.transcript(words) for words in strings])
    start = baum_welch.flat_start([frames for frames, _ in batches], WORDS.num_states)
    hmm, objectives = baum_welch.fit(start, batches, 12, 0.05)
    hmm, later = baum_welch.fit(baum_welch.split(hmm, 2), batches, 4, 0.05)
    assert np.diff(objectives).min() > -1e-4 and np.diff(later).min() > -1e-4
    np.testing.assert_allclose(hmm.emissions.means[-3:].mean(1), start.emissions.means[-3:, 0], atol=1e-5)
    np.testing.assert_array_equal(hmm.self_loops[-3:], start.self_loops[-3:])
    (x,), (words,) = spoken(99, 1)
    spans = word_spans(hmm.best_path(Frames(x), WORDS.loop()), WORDS.vocabulary)
    assert [span.word for span in spans] == words
    np.testing.assert_allclose([span.start for span in spans], 0.06 + 0.09 * np.arange(len(words)), atol=0.035)


@pytest.fixture
def small():
    utterances, strings = spoken(0, 3)
    hmm = HMM(diagonal_gmm(np.random.default_rng(0), WORDS.num_states, 2, 2, spread=4), np.full(WORDS.num_states, 0.6))
    return hmm, utterances, [WORDS.transcript(words) for words in strings]


def test_batching_changes_nothing(small):
    hmm, utterances, graphs = small
    apart = [batch_of([x], [graph]) for x, graph in zip(utterances, graphs, strict=True)]
    together = training_batches([Frames(x) for x in utterances], graphs)
    assert_trees_close(baum_welch.statistics(hmm, together), baum_welch.statistics(hmm, apart), atol=1e-3)


@pytest.mark.parametrize(
    "topology", [WORDS, Triphones({"A": [["X", "Y"], ["Y"]], "B": [["Y", "X"]]}, states_per_phone=1)]
)
def test_utterances_end_to_end_give_the_gradients_of_each_ones_forward_score(topology):
    (utterances, strings), size = spoken(1, 20), topology.num_states
    hmm = HMM(diagonal_gmm(np.random.default_rng(0), size, 2, 2, spread=4), np.linspace(0.3, 0.8, size))
    graphs = [topology.transcript(words) for words in strings]
    frames, stacked_graphs = batch_of(utterances, graphs)
    score, gradient = jax.value_and_grad(lambda own: jax.vmap(own.log_likelihood)(frames, stacked_graphs).sum())(hmm)
    batches = packed_batches([Frames(x) for x in utterances], graphs)
    assert (batches[0][0].layout.members[0] >= 0).sum() > 1
    sums = baum_welch.statistics(hmm, batches)
    assert sums.log_likelihood == pytest.approx(float(score), rel=1e-5) and sums.frames == sum(map(len, utterances))
    slopes = sums.stays / hmm.self_loops - sums.leaves / (1 - hmm.self_loops)
    found = sums.moments.mass, sums.moments.first / hmm.emissions.variances, slopes
    assert_trees_close(
        found, (gradient.emissions.log_weights, gradient.emissions.means, gradient.self_loops), 1e-3, 2e-2
    )


def test_a_packed_utterance_with_no_path_or_a_nan_is_named_and_spoils_no_other(small):
    hmm, utterances, graphs = small

    def packed(second):
        return packed_batches([Frames(x) for x in (utterances[0], second, *utterances[1:])], [graphs[0], *graphs], 40)

    expected = baum_welch.step(hmm, [batch_of(utterances, graphs)], 0.1)
    with pytest.warns(UserWarning, match="skipped 1 utterance.*number 41,"):
        assert_trees_close(baum_welch.step(hmm, packed(utterances[0][:2]), 0.1), expected, atol=1e-3)
    broken = packed(np.where(np.arange(len(utterances[0]))[:, None] == 4, np.float32("nan"), utterances[0]))
    with pytest.raises(InputError, match=r"number 41, .* is NaN"):
        baum_welch.step(hmm, broken, 0.1)
    ((layout, scores, _),) = baum_welch.likeliest_states(hmm, broken)
    assert layout.members[np.isfinite(scores)].size == 3 and layout.members[np.isnan(scores)].tolist() == [41]
    assert np.nansum(scores) == pytest.approx(float(expected[1]) * sum(map(len, utterances)), rel=1e-5)


def test_utterances_too_short_for_their_words_are_skipped_and_counted(small):
    hmm, utterances, graphs = small
    short = [np.zeros((2, 2))] * 2, graphs[:2]
    with pytest.warns(UserWarning, match="skipped 2 utterance"):
        result = baum_welch.step(hmm, [batch_of(utterances + short[0], graphs + short[1])], 0.1)
    assert_trees_close(result, baum_welch.step(hmm, [batch_of(utterances, graphs)], 0.1), atol=1e-3)
    with pytest.raises(InputError, match="all 2 utterances have fewer frames"):
        baum_welch.fit(hmm, [batch_of(*short)], 2, 0.1)


def test_nan_features_are_refused(small):
    hmm, utterances, graphs = small
    utterances[0][3, 0] = np.nan
    with pytest.raises(InputError, match="NaN"):
        baum_welch.step(hmm, [batch_of(utterances, graphs)], 0.1)


def test_vmap_gradients_and_lowering(small):
    hmm, utterances, graphs = small
    frames, graphs = batch_of(utterances, graphs)

    def fit(hmm, frames, floor):
        return baum_welch.fit(hmm, [(frames, graphs)], 2, floor)

    swept = jax.jit(jax.vmap(fit, (None, None, 0)))(hmm, frames, np.array([0.1, 2.0]))
    assert_trees_close(jax.tree.map(lambda leaf: leaf[1], swept), fit(hmm, frames, 2.0), atol=1e-3)
    assert_gradient_matches_differences(lambda given: fit(*given, 2.0)[1], (hmm, frames))
    assert_lowers_exactly(fit, hmm, frames, 0.1)
