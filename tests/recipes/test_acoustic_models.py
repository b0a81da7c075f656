"""Each recipe must improve on what it starts from, by a measure that is computed here."""

import dataclasses
import re

import jax
import numpy as np
import pytest
import scipy.special
import scipy.stats
from helpers import layer_tolerance

from jaxasr import Frames, InputError, hmm, nnet, recipes, scoring, stack
from jaxasr.decode import Adaptation, Decoder, Origin, needs_a_beam, summing_graph
from jaxasr.recipes._tdnn import _packed

ONE = {"components": 1, "iterations": 2}
DESCENT = {"rounds": 3, "round_frames": 4000}


@pytest.fixture(scope="module")
def train(made_up):
    return made_up(0)


@pytest.fixture(scope="module")
def mono(train):
    return recipes.monophones(train.speech, train.lexicon, gaussians=1, **ONE)


@pytest.fixture(scope="module")
def noisy(made_up, mono):
    """Training and development speech that the monophones misrecognise."""
    return [recipes.labelled(made_up(seed, noise=1.6).speech, mono) for seed in (1, 2)]


@pytest.fixture(scope="module")
def network(noisy, mono):
    sizes = {"hidden_layers": 2, "hidden_units": 32, "outputs": 1, "dropout": 0, "batch_frames": 128}
    return recipes.dnn(*noisy, mono, learning_rate=0.01, **sizes, **DESCENT)


def wer(model, speech):
    graph, vocabulary = model.topology.loop().with_penalty(5.0), model.topology.vocabulary
    adaptation = Adaptation([model.speakers] if model.speakers else [], graph, vocabulary)
    origins = [Origin(index, speaker) for index, speaker in enumerate(speech.speakers.tolist())]
    paths = adaptation.decode(Decoder(model.hmm, graph), speech.through(model.front_end).frames(), origins)
    guesses = [[vocabulary[word] for word in path.words[path.starts]] for path in paths]
    errors = sum(scoring.count_errors(*pair).total for pair in zip(speech.transcripts, guesses, strict=True))
    return errors / sum(map(len, speech.transcripts))


def log_likelihood(model, labelled):
    """Of a frame under its state's mixture, by SciPy."""
    gmm, states = jax.device_get(model.hmm.emissions), labelled.states
    densities = scipy.stats.norm.logpdf(labelled.rows[:, None], gmm.means[states], np.sqrt(gmm.variances[states]))
    return scipy.special.logsumexp(densities.sum(-1) + gmm.log_weights[states], axis=1).mean()


def frame_accuracy(model, labelled):
    return np.mean(np.asarray(model.hmm.emissions(Frames(labelled.rows))).argmax(1) == labelled.states)


def transcript_log_posterior(model, speech):
    """What MMI maximises, by two forward passes at its acoustic scale."""

    @jax.jit
    @jax.vmap
    def of_utterance(frames, transcript):
        table, graphs = 0.1 * model.hmm.emissions(frames), (transcript, model.topology.loop())
        right, every = (hmm.forward(one.with_self_loops(model.hmm.self_loops), table, frames.length) for one in graphs)
        return right - every

    return float(of_utterance(stack(speech.frames()), hmm.stack_graphs(speech.graphs(model.topology))).mean())


def test_whole_words_recognise_new_speech_and_retraining_fits_other_speech(train, made_up):
    model = recipes.whole_words(train.speech, states_per_word=6, variance_floor=0.01, **ONE)
    assert wer(model, made_up(3).speech) < 0.05
    louder = train.speech._replace(rows=1.5 * train.speech.rows)
    again, louder = recipes.retrain(louder, model, iterations=1, variance_floor=0.01), recipes.labelled(louder, model)
    assert log_likelihood(again, louder) > log_likelihood(model, louder) + 0.5


def test_monophones_recognise_new_speech_and_alignment_finds_the_silence(train, mono, made_up):
    assert wer(mono, made_up(3).speech) < 0.05
    assert np.mean((recipes.align(train.speech, mono).states < hmm.SILENCE_STATES) == train.silent) > 0.97


def test_viterbi_training_gives_each_state_the_mean_of_its_frames_and_splitting_fits_better(noisy, mono):
    speech = noisy[0]
    one, two = (recipes.viterbi_gmm(speech, mono.topology, components=size, iterations=3) for size in (1, 2))
    state = np.bincount(speech.states).argmax()
    np.testing.assert_allclose(
        one.hmm.emissions.means[state, 0], speech.rows[speech.states == state].mean(0), atol=0.01
    )
    assert log_likelihood(two, speech) > log_likelihood(one, speech) + 0.05


def test_triphones_learn_what_the_phone_before_does(made_up, mono):
    speech = made_up(4, 192).speech
    aligned = recipes.align(speech, mono)
    tied, plain = (recipes.triphones(speech, aligned, states=states, **ONE) for states in (40, 1))
    assert tied.topology.num_states > plain.topology.num_states == mono.topology.num_states
    with_context, without = (log_likelihood(one, aligned.label(speech, one.topology)) for one in (tied, plain))
    assert with_context > without + 0.1


def test_lda_and_mllt_remove_the_correlation_that_diagonal_gaussians_cannot_model(train, mono):
    aligned = recipes.align(train.speech, mono)
    model = recipes.lda_mllt(train.speech, aligned, states=1, statics=4, context=0, dim=4, **ONE)

    def correlation(speech):
        means = np.array([speech.rows[speech.states == state].mean(0) for state in speech.states])
        return np.abs(np.corrcoef((speech.rows - means).T) - np.eye(4)).max()

    before, after = (recipes.labelled(train.speech, one, aligned) for one in (mono, model))
    assert correlation(before) > 0.7 and correlation(after) < 0.3
    assert wer(model, train.speech) < 0.1


def test_sat_takes_the_speakers_differences_out_of_the_model(made_up, mono):
    speech = made_up(0, distortion=0.6).speech
    aligned = recipes.align(made_up(0).speech, mono)
    start = recipes.viterbi_gmm(aligned.label(speech, mono.topology), mono.topology, **ONE)
    model = recipes.sat(speech, aligned, start, states=1, **ONE)

    def spread(speech):
        return np.var([speech.only(speech.speakers == speaker).rows.mean(0) for speaker in range(4)], axis=0).sum()

    assert spread(recipes.labelled(speech, model, aligned)) < 0.2 * spread(speech)
    assert wer(model, speech) < wer(start, speech)


def test_cross_entropy_trains_a_network_of_ones_own(noisy, mono):
    start = recipes.hybrid(noisy[0], mono, lambda inputs, states: nnet.MLP(inputs, [], states, key=jax.random.key(0)))
    model = recipes.cross_entropy(*noisy, start, learning_rate=0.02, batch_frames=128, **DESCENT)
    assert frame_accuracy(model, noisy[1]) > frame_accuracy(start, noisy[1]) + 0.2


def test_a_dnn_grows_to_its_depth_and_beats_its_gmm_in_noise(network, noisy, mono):
    assert len(network.hmm.emissions.network.layers) == 3 and wer(network, noisy[1]) < wer(mono, noisy[1])


def test_a_low_rank_network_is_smaller_and_fine_tuning_repairs_it(network, noisy):
    settings = {"first_layer": 0, "share": 0.2, "learning_rate": 0.005, "round_frames": 4000, "batch_frames": 128}
    cut, tuned = (recipes.low_rank(*noisy, network, rounds=rounds, **settings) for rounds in (0, 3))
    sizes = [nnet.count_parameters(model.hmm.emissions.network) for model in (tuned, network)]
    assert sizes[0] <= 0.2 * sizes[1] and frame_accuracy(tuned, noisy[1]) > frame_accuracy(cut, noisy[1]) + 0.02


def test_ranks_can_be_given_and_the_last_round_kept_however_bad(network, noisy):
    settings = {"ranks": [7, 5], "first_layer": 1, "learning_rate": 0.3, "rounds": 1, "round_frames": 4000}
    best, last = (recipes.low_rank(*noisy, network, batch_frames=128, patience=one, **settings) for one in (4, None))
    assert [len(layer.first.bias) for layer in last.hmm.emissions.network.layers[1:]] == [7, 5]
    assert frame_accuracy(last, noisy[1]) < frame_accuracy(best, noisy[1])


def test_boosted_mmi_makes_the_transcripts_likelier_under_a_network(network, noisy):
    model = recipes.dnn_mmi(*noisy, network, learning_rate=0.01, **DESCENT)
    assert transcript_log_posterior(model, noisy[1]) > 0.8 * transcript_log_posterior(network, noisy[1])


@pytest.mark.slow
def test_boosted_mmi_makes_them_likelier_under_gmms_and_offsets_add_to_that(noisy, mono):
    start = recipes.viterbi_gmm(noisy[0], mono.topology, **ONE)
    gaussians = recipes.gmm_mmi(noisy[0], start, **DESCENT)
    offsets = recipes.gmm_fmmi(*noisy, start, regions=8, learning_rate=0.05, **DESCENT)
    before, after, with_offsets = (transcript_log_posterior(model, noisy[1]) for model in (start, gaussians, offsets))
    assert before + 0.02 < after < with_offsets - 0.02


def test_mistakes_name_their_cure(train, mono, noisy):
    for call, message in [
        (lambda: recipes.speech([np.zeros((9, 2))], ["A B"]), "one list of words"),
        (lambda: recipes.speech([np.zeros((9, 2)), np.zeros((9, 3))], [["A"], ["B"]]), "the same dim"),
        (lambda: recipes.speech([np.full((9, 2), np.nan)], [["A"]]), "NaN"),
        (lambda: recipes.dnn(train.speech, train.speech, mono), "recipes.labelled"),
        (lambda: recipes.dnn_mmi(*noisy, mono), "recipes.dnn or recipes.hybrid"),
        (lambda: recipes.triphones(noisy[0], recipes.align(train.speech, mono)), "align this speech"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.slow
def test_mmi_for_a_large_vocabulary_sums_over_phones_and_raises_the_transcripts_posterior(noisy, mono, train):
    unspoken = {f"W{number}": [["C", "C", "C"]] for number in range(400)}
    start = recipes.viterbi_gmm(noisy[0], mono.topology, **ONE)
    large = start._replace(topology=mono.topology.with_words(train.lexicon | unspoken))
    alignments = noisy[0].split(noisy[0].states)
    graph = summing_graph(large.topology, alignments)
    assert needs_a_beam(large.topology) and len(graph.states) < 100
    for states in alignments[:5]:
        assert hmm.forward(graph, np.where(np.eye(graph.num_states)[states], 0, -np.inf).astype("f")) > -np.inf
    trained = start._replace(hmm=recipes.gmm_mmi(noisy[0], large, **DESCENT).hmm)
    assert transcript_log_posterior(trained, noisy[1]) > transcript_log_posterior(start, noisy[1])


def test_excerpts_keep_each_frame_with_its_state_and_change_as_much_as_asked():
    states = np.repeat(np.arange(400), 5)
    rows = np.float32(np.column_stack([states, np.random.default_rng(0).normal(0, 7, (2000, 19))]))
    speech = recipes.speech(np.split(rows, 4), [["A"]] * 4)._replace(states=states)
    plain = recipes.excerpts(speech, 20_000, length=50, tempo=0.3, mixing=0, gaps=0)
    np.testing.assert_allclose(plain.rows[:, 0], plain.states, atol=1e-3)
    assert all(len(set(own // 100)) == 1 for own in plain.split(plain.states))
    assert len(plain.rows) == pytest.approx(20_000, rel=0.05) and 64 <= plain.lengths.max() <= 69
    assert np.mean(recipes.excerpts(speech, 20_000, mixing=0, gaps=0.1).rows.std(0)[1:]) == pytest.approx(
        6.65, abs=0.15
    )
    mixed = recipes.excerpts(speech, 20_000, length=50, mixing=0.4, gaps=0)
    assert np.std(mixed.rows[:, 0] - mixed.states) / states.std() == pytest.approx(0.4 * 1.25**0.5, rel=0.1)
    assert not np.array_equal(recipes.excerpts(speech, 500, 1).states, recipes.excerpts(speech, 500, 2).states)


def test_a_tdnn_beats_the_gmm_on_new_speech_in_each_round(made_up, noisy, mono):
    asked = []

    def speech_of(index):
        asked.append(index)
        return recipes.labelled(made_up(3 + index, noise=1.6).speech, mono)

    sizes = {"hidden_units": 16, "dilations": (1, 2), "batch_frames": 256, "round_frames": 10_000, "rounds": 3}
    model = recipes.tdnn(speech_of, noisy[1], mono, learning_rate=0.03, **sizes)
    assert asked == [0, 1, 2] and wer(model, noisy[1]) < 0.8 * wer(mono, noisy[1])


def test_a_resumed_network_says_so_and_counts_only_the_rounds_that_are_left(noisy, mono, tmp_path, capsys, monkeypatch):
    def interrupted(index):
        if index == 1:
            raise KeyboardInterrupt
        return noisy[0]

    sizes = {"hidden_units": 16, "dilations": (1, 2), "batch_frames": 256, "round_frames": 10_000, "rounds": 3}
    with pytest.raises(KeyboardInterrupt):
        recipes.tdnn(interrupted, noisy[1], mono, learning_rate=0.03, checkpoints=tmp_path, **sizes)
    monkeypatch.setattr("jaxasr.io._progress._LOG_EVERY", -1)
    recipes.tdnn(noisy[0], noisy[1], mono, learning_rate=0.03, checkpoints=tmp_path, progress=True, **sizes)
    assert re.search(r"training a TDNN, resumed after round 1 of 3: +0%.* 0/2 ", capsys.readouterr().err)


def test_utterances_that_share_a_batch_are_scored_as_they_are_alone(noisy):
    speech = noisy[1].only(np.arange(48) < 3)
    network = nnet.TDNN(4, 8, 2, key=jax.random.key(0), dilations=(1, 3), stride=2)
    ((rows, states),) = _packed(speech, np.array([2, 0]), network, 256)
    together = np.asarray(jax.jit(network)(rows, mask=states >= 0))[states >= 0]
    alone = [jax.jit(network)(speech.split(speech.rows)[index]) for index in (2, 0)]
    np.testing.assert_allclose(together, np.concatenate(alone), atol=layer_tolerance(1e-4))
    cut = np.concatenate([states for _, states in _packed(speech, np.arange(3), network, 50)])
    assert np.array_equal(cut[cut >= 0], speech.states)


def test_a_variance_prior_weighs_the_states_variance_against_a_gaussians_own(noisy, mono):
    speech = noisy[0]
    one = recipes.viterbi_gmm(speech, mono.topology, **ONE).hmm
    start = hmm.HMM(one.emissions.split(2), one.self_loops)
    settings = {"components": 2, "iterations": 1, "start": start}
    plain, pulled = (recipes.viterbi_gmm(speech, mono.topology, variance_prior=n, **settings) for n in (0, 50))
    own, state = plain.hmm.emissions, np.bincount(speech.states).argmax()
    rows = speech.rows[speech.states == state]
    counts = len(rows) * np.exp(own.log_weights[state])[:, None]
    expected = (counts * own.variances[state] + 50 * 0.7 * rows.var(0)) / (counts + 50)
    np.testing.assert_allclose(pulled.hmm.emissions.variances[state], expected, rtol=1e-3)


@pytest.mark.slow
def test_for_a_large_vocabulary_sat_takes_out_each_utterances_own_shift_too(made_up, mono, train):
    unspoken = {f"W{number}": [["C", "C", "C"]] for number in range(400)}
    large = mono._replace(topology=mono.topology.with_words(train.lexicon | unspoken))
    aligned, shifts = recipes.align(train.speech, large), np.random.default_rng(0).normal(0, 1, (48, 4))
    speech = train.speech._replace(rows=np.float32(train.speech.rows + shifts.repeat(train.speech.lengths, 0)))
    start = recipes.lda_mllt(speech, aligned, states=1, statics=4, context=0, dim=4, **ONE)
    model = recipes.sat(speech, aligned, start, states=20, **ONE)

    def spread_of_the_biases(model):
        own = recipes.labelled(speech, model, aligned)
        errors = own.rows - np.asarray(model.hmm.emissions.means)[own.states, 0]
        return np.var([one.mean(0) for one in own.split(errors)], axis=0).sum() / errors.var(0).sum()

    without = model._replace(speakers=dataclasses.replace(model.speakers, offsets=False))
    assert spread_of_the_biases(model) < 0.75 * spread_of_the_biases(without)
    assert aligned.starts.sum() == 3 * 48
