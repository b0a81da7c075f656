"""The short cuts of forced alignment must find what a plain Viterbi search of each whole utterance does."""

import jax
import numpy as np
import pytest

from jaxasr import InputError, hmm, recipes, stack
from jaxasr.core._devices.device import paths_for
from jaxasr.recipes import _forced_paths, _phones
from jaxasr.recipes._pieces import between_pauses

ONE = {"components": 1, "iterations": 2}


@pytest.fixture(scope="module")
def large(made_up):
    train = made_up(0)
    mono = recipes.monophones(train.speech, train.lexicon, gaussians=1, **ONE)
    unspoken = {f"W{number}": [["C", "C", "C"]] for number in range(400)}
    return mono._replace(topology=mono.topology.with_words(train.lexicon | unspoken))


@pytest.fixture(scope="module")
def sentences(made_up):
    """Six phrases each, with pauses between them. The last is too short for its words."""
    speech = made_up(5, count=24).speech
    rows, words = speech.split(speech.rows), speech.transcripts
    spoken = [np.concatenate(rows[first : first + 6]) for first in range(0, 24, 6)]
    said = [sum(words[first : first + 6], ()) for first in range(0, 24, 6)]
    return recipes.speech([*spoken, rows[0]], [*said, said[0]])


@pytest.mark.filterwarnings("ignore:skipped 1 utterance")
@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
def test_pieces_scored_by_their_own_states_give_the_whole_sentences_paths(large, sentences, monkeypatch, kind):
    monkeypatch.setattr(_forced_paths, "_MANY_STATES", 1)
    graphs = hmm.stack_graphs(sentences.graphs(large.topology))
    paths = jax.jit(jax.vmap(large.hmm.best_path))(stack(sentences.frames()), graphs)
    states, starts = (
        np.concatenate([own[:length] for own, length in zip(np.asarray(column), sentences.lengths, strict=True)])
        for column in (paths.states, paths.starts)
    )
    earlier = recipes.Alignments(large.topology, states, sentences.lengths, starts)
    pieces = between_pauses(sentences, earlier)
    assert len(pieces.lengths) >= 13 and pieces.transcripts[-1] == sentences.transcripts[-1]
    with paths_for(kind):
        found, spoken = recipes.align(sentences, large, earlier), (states < 0) | (states >= hmm.SILENCE_STATES)
    np.testing.assert_array_equal(found.states[spoken], states[spoken])
    np.testing.assert_array_equal(found.starts, starts)
    assert set(found.states[~spoken]) == set(range(hmm.SILENCE_STATES))
    with pytest.raises(InputError, match="of other frames"):
        recipes.align(sentences.only(np.arange(5) > 0), large, earlier)


def test_the_monophones_of_a_large_corpus_learn_from_a_sample_and_its_copies(made_up, monkeypatch):
    clean, seen, train = made_up(0).speech, [], _phones.viterbi_gmm
    rows = clean.split(clean.rows)[::-1]
    copies = recipes.speech(rows * 2, clean.transcripts[::-1] * 2, origins=[*range(47, -1, -1)] * 2)
    monkeypatch.setattr(_phones, "_LARGE_FRAMES", len(clean.rows) - 1)
    monkeypatch.setattr(
        _phones, "viterbi_gmm", lambda speech, *rest, **more: seen.append(speech) or train(speech, *rest, **more)
    )
    recipes.monophones(copies, made_up(0).lexicon, gaussians=1, clean=clean, **ONE)
    assert [len(speech.lengths) for speech in seen] == [16, 32]
    assert np.mean((seen[1].states < hmm.SILENCE_STATES) == (seen[1].rows @ [-2, 0, 0, 1] < -1.5)) > 0.95
