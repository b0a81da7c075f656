"""Features on disk must train what features in memory do, and an interrupted training must resume to the same model."""

import tempfile

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxasr import Frames, InputError, data, hmm, mixtures, recipes
from jaxasr.core._sampling import seeded
from jaxasr.data import _batching
from jaxasr.hmm import baum_welch
from jaxasr.recipes import _disk_buffer, _gmm, _speech
from jaxasr.recipes._piece_batches import piece_batches

SMALL = {"components": 2, "iterations": 1}


@pytest.fixture(scope="module")
def speech(made_up):
    return made_up(0, distortion=0.3).speech


@pytest.fixture
def spill(monkeypatch):
    def on_disk(speech):
        monkeypatch.setattr(_disk_buffer, "_MOST_IN_MEMORY", 10_000)
        monkeypatch.setattr(_speech, "_SHARD_FRAMES", 1500)
        stored = recipes.speech(iter(speech.frames()), speech.transcripts, speech.speakers)
        assert _disk_buffer.on_disk(stored.rows) and len(list(stored.shards())) == 3
        return stored

    return on_disk


def test_shards_and_subsets_of_features_on_disk_hold_the_same_frames(speech, spill):
    stored, kept = spill(speech)._replace(states=np.arange(len(speech.rows))), np.arange(48) % 3 > 0
    shards = list(stored.shards())
    assert [words for shard in shards for words in shard.transcripts] == speech.transcripts
    for shard in [*shards, stored.only(kept)]:
        assert len(shard.rows) == shard.lengths.sum()
        np.testing.assert_array_equal(shard.rows, speech.rows[shard.states])
    np.testing.assert_array_equal(np.concatenate([shard.rows for shard in shards]), speech.rows)


@pytest.mark.slow
def test_the_chain_to_a_network_trains_from_disk_what_it_does_in_memory(made_up, speech, spill, monkeypatch):
    def trained(speech):
        mono = recipes.monophones(speech, made_up(0).lexicon, gaussians=1, **SMALL)
        aligned = recipes.align(speech, mono)
        sat = recipes.sat(speech, aligned, mono, states=1, **SMALL)
        labelled = recipes.labelled(speech, sat, aligned)
        sizes = {"hidden_layers": 1, "hidden_units": 8, "outputs": 1, "rounds": 1, "round_frames": 1024}
        return aligned.states, mono.hmm, sat.hmm, recipes.dnn(labelled, labelled, sat, **sizes).hmm

    monkeypatch.setattr(_gmm, "sampled_rows", lambda speech, hop: np.array(speech.rows[::hop]))  # The same floors.
    in_memory = trained(speech)
    for expected, found in zip(*map(jax.tree.leaves, (in_memory, trained(spill(speech)))), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.02)


def test_viterbi_training_in_shards_gives_the_model_of_the_whole(speech, made_up, monkeypatch):
    topology = hmm.Triphones(made_up(0).lexicon)
    labelled = speech._replace(states=np.arange(len(speech.rows)) // 7 % topology.num_states)
    whole = recipes.viterbi_gmm(labelled, topology, components=2, iterations=1, variance_prior=50)
    monkeypatch.setattr(_gmm, "_MOST_WHOLE_FRAMES", 0)
    monkeypatch.setattr(_gmm, "_SHARD_FRAMES", 700)
    assert len(_gmm._blocks(labelled)) == 5
    cut = recipes.viterbi_gmm(labelled, topology, components=2, iterations=1, variance_prior=50)
    assert eqx.tree_equal(cut.hmm, whole.hmm, atol=1e-3)


def test_many_excerpts_go_to_disk_unchanged(speech, spill):
    states = np.arange(len(speech.rows)) // 7
    expected = recipes.excerpts(speech._replace(states=states), 5000)
    found = recipes.excerpts(spill(speech)._replace(states=states), 5000)
    assert _disk_buffer.on_disk(found.rows) and not _disk_buffer.on_disk(expected.rows)
    for name in "rows", "lengths", "states":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def test_batches_of_pieces_that_are_made_on_demand_equal_those_that_are_made_together(monkeypatch):
    monkeypatch.setattr(_disk_buffer, "_MOST_IN_MEMORY", 10_000)
    random = np.random.default_rng(0)
    lengths = [200, 201, *random.integers(1, 700, 50)]
    rows = [random.standard_normal((length, 3), "f") for length in lengths]
    states = [np.cumsum(random.random(length) < random.random() / 2) % 9 for length in lengths]
    speech = recipes.speech(rows, [()] * len(rows))._replace(states=np.concatenate(states))
    pieces = [
        (x[n : n + 200], y[n : n + 200]) for x, y in zip(rows, states, strict=True) for n in range(0, len(x), 200)
    ]
    rows, states = zip(*(pieces[index] for index in seeded(0, "pieces").permutation(len(pieces))), strict=True)
    expected = data.sequence_batches(
        list(map(Frames, rows)), [hmm.state_sequence(one, 9) for one in states], states, 16
    )
    found = piece_batches(speech, 9)
    assert _disk_buffer.on_disk(speech.rows) and len(expected) > 5
    assert eqx.tree_equal(list(found), expected) and eqx.tree_equal(list(found[1::3]), expected[1::3])


def test_a_full_disk_is_named(speech, spill, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: open("/dev/full", "w+b"))  # noqa: SIM115
    with pytest.raises(InputError, match=r"No space left on device.*JAXASR_CACHE"):
        spill(speech)


@pytest.fixture
def iterations(monkeypatch):
    """The frames of each Baum-Welch iteration. The one whose number is in `kills` is interrupted."""
    seen, kills, step = [], set(), baum_welch.step

    def counted(hmm, batches, floor):
        seen.append(sum(int(frames.mask.sum()) for frames, _ in batches))
        if len(seen) in kills:
            raise KeyboardInterrupt
        return step(hmm, batches, floor)

    monkeypatch.setattr(baum_welch, "step", counted)
    return seen, kills


def test_training_resumes_after_its_last_iteration_unless_the_checkpoint_or_the_data_changed(
    speech, iterations, tmp_path
):
    seen, kills = iterations
    expected = recipes.whole_words(speech, states_per_word=4, **SMALL)

    def train(speech=speech):
        seen.clear()
        return recipes.whole_words(speech, states_per_word=4, checkpoints=tmp_path, **SMALL)

    kills.add(3)
    with pytest.raises(KeyboardInterrupt):
        train()
    kills.clear()
    assert eqx.tree_equal(train(), expected) and len(seen) == 1
    (file,) = tmp_path.iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert eqx.tree_equal(train(), expected) and len(seen) == 3
    assert not eqx.tree_equal(train(speech._replace(rows=speech.rows[::-1])), expected) and len(seen) == 3


def test_early_iterations_take_turns_on_subsets_and_the_last_two_take_everything(speech, iterations, monkeypatch):
    monkeypatch.setattr(_batching, "_PACKED_FRAMES", 256)
    seen, total = iterations[0], len(speech.rows)
    models = [recipes.whole_words(speech, states_per_word=4, components=1, subset_frames=size) for size in (200, 1)]
    assert seen[:8] == [total] * 8 and sum(seen[8:11]) == total > 1.9 * max(seen[8:14]) and seen[14:] == [total] * 2
    batches = _gmm.transcript_batches(speech, models[0].topology)
    whole, partial = (baum_welch.statistics(model.hmm, batches).log_likelihood / total for model in models)
    assert partial > whole - 0.05


@pytest.mark.parametrize("same_features", [True, False])
def test_multi_condition_training_moves_each_state_by_its_copies_shift_and_drops_what_has_no_path(same_features):
    random, levels = np.random.default_rng(0), np.repeat([0, 6, 12, 0], 8)[:, None]
    rows = [np.float32(levels + random.normal(0, 0.3, (32, 2))) for _ in range(12)] + [np.full((1, 2), 900, "f")]
    clean, words = recipes.speech(rows, [["UP"]] * 13), hmm.WholeWords(["UP"], 2)
    means = np.array([0, 0, 0, 6, 12.0])[:, None, None] + np.zeros((5, 1, 2))
    gmm = mixtures.DiagonalGMM(np.zeros((5, 1)), means, np.ones_like(means))
    model = recipes.Trained(hmm.HMM(gmm, np.full(5, 0.5)), words)
    copies = recipes.speech([one - 5 for one in rows[::-1]], clean.transcripts, origins=range(12, -1, -1))
    found = recipes.multi_condition(copies, clean, model, same_features=same_features, iterations=1).hmm
    np.testing.assert_allclose(
        found.emissions.means[3:, 0], np.reshape(rows[:12], (12, 4, 8, 2)).mean((0, 2))[1:3] - 5, atol=1e-3
    )
    np.testing.assert_allclose(found.self_loops[3:], 7 / 8, atol=0.02)
