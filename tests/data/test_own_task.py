"""A figure on a user's corpus comes from speech, noise and text that were used for nothing else."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from jaxasr import InputError, benchmark, data, hmm, io, models, waveform
from jaxasr.cli import main
from jaxasr.data._tasks.overlap import has_seen

SPLITS = "train", "dev", "test"
SPELLINGS = "ZERO Z I R O,ONE W A N,TWO T U,THREE TH R I,FOUR F O R,FIVE F AI V,SIX S I K S,SEVEN S E V N,EIGHT EI T"
LEXICON = {word: [phones] for word, *phones in map(str.split, f"{SPELLINGS},NINE N AI N,OH O".split(","))}


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    for one in small.utterances("train"):
        io.write_audio(folder / "corpus" / one.speaker / f"{one.id}.wav", one.audio)
        (folder / "corpus" / one.speaker / f"{one.id}.txt").write_text(" ".join(one.words))
    io.write_audio(folder / "noise.wav", waveform(np.random.default_rng(0).uniform(-0.1, 0.1, 80_000), 8000))
    return folder


@pytest.fixture(scope="module")
def recordings(folder):
    return data.read_corpus(folder / "corpus")


def ids(task, split):
    return {one.id for one in task.utterances(split)}


@pytest.mark.parametrize("lexicon", [None, LEXICON])
def test_the_three_splits_share_no_speech_and_no_noise(folder, recordings, lexicon):
    task = data.own_task(recordings, noise=folder / "noise.wav", lexicon=lexicon)
    assert all(ids(task, split) for split in SPLITS)
    assert sorted(key for split in SPLITS for key in ids(task, split)) == sorted(one.id for one in recordings)
    parts = [clip for split in SPLITS for clip in task._noises[split, "noise1"].clips]
    np.testing.assert_array_equal(np.concatenate(parts), io.read_audio(folder / "noise.wav").values)
    speakers = [{one.speaker for one in task.utterances(split)} for split in SPLITS]
    assert (sum(map(len, speakers)) == len(set().union(*speakers))) == ("are new" in task.notes[0]) == bool(lexicon)
    whole = task.for_training()
    assert ids(whole, "train") == ids(task, "train") | ids(task, "test") and ids(whole, "dev") == ids(task, "dev")


def test_audio_that_is_listed_twice_or_overlaps_is_never_held_out(recordings, tmp_path):
    rows = [f"{copy}{one.id},{one.path},,,ONE" for one in recordings[:30] for copy in "ab"]
    rows += [f"{start}{one.id},{one.path},{start},{start + 0.5},ONE" for one in recordings[30:50] for start in (0, 0.1)]
    rows += [f"alone{one.id},{one.path},,,ONE" for one in recordings[50:65]]
    (tmp_path / "table.csv").write_text("id,path,start,end,text\n" + "\n".join(rows))
    task = data.own_task(data.read_corpus(tmp_path / "table.csv"))
    assert ids(task, "test") and all(key.startswith("alone") for key in ids(task, "dev") | ids(task, "test"))


@pytest.mark.slow
def test_a_benchmark_tests_on_the_test_set(folder, recordings, once, tmp_path):
    task = data.own_task(recordings, noise=folder / "noise.wav")
    results = benchmark.run(task, "baseline", tmp_path, preset=once, progress=False)
    assert {one.id for one in results.references} <= ids(task, "test") and "nothing else" in results.run["notes"][0]
    assert "[" not in str(results) and "nan" not in (tmp_path / "report.html").read_text("utf-8").split("<img")[0]


@pytest.mark.slow
def test_a_corpus_that_can_spare_nothing_gives_no_figure(recordings, once, tmp_path, capsys):
    for one in recordings[:2]:
        for file in one.path, one.path.with_suffix(".txt"):
            shutil.copy(file, tmp_path)
    with pytest.raises(InputError, match="no utterance could be spared as a test set"):
        benchmark.run(data.own_task(data.read_corpus(tmp_path)), "baseline", preset=once)
    assert main(["train", str(tmp_path), "--preset", "quick", "--out", str(tmp_path / "model")]) == 0
    assert "no accuracy" in (out := capsys.readouterr().out) and "%" not in out


def sentences(seed, count):
    """Words in Zipf's proportions, of which each favours a few followers, as in real text."""
    random, shares = np.random.default_rng(seed), 1 / np.arange(1, 301)
    steps = random.choice(300, (count, 12), p=shares / shares.sum())
    return [tuple(f"w{word}" for word in (row + 7 * np.roll(row, 1) % 3) % 300) for row in steps]


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_model_of_the_held_out_sentences_is_told_from_a_model_of_other_text(order):
    train, held, other = sentences(0, 300), sentences(1, 30), sentences(2, 20_000)
    for text, seen in (
        (train + held, True),
        (other + held, True),
        (train + held[::2], True),
        (other, False),
        (train, False),
    ):
        assert has_seen(hmm.kneser_ney(text, order), held, train) == seen


def test_a_model_that_has_seen_the_transcripts_takes_no_part_in_any_figure(recordings):
    ngrams = hmm.kneser_ney([[word.lower() for word in one.words] for one in recordings])
    with pytest.warns(UserWarning, match="includes the held-out transcripts"):
        task = data.own_task(recordings, lexicon=LEXICON, language_model=ngrams)
    fair = hmm.kneser_ney([one.words for one in task.utterances("train")], vocabulary=sorted(LEXICON))
    assert task.language_model == fair and set(task.withheld_language_model.vocabulary) == set(LEXICON)
    with warnings.catch_warnings(action="error"):
        assert data.own_task(recordings, lexicon=LEXICON, language_model=fair).language_model is fair


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*held-out transcripts")
@pytest.mark.parametrize("lexicon", [None, LEXICON | {"BEIGE": [["B", "EI", "ZH"]]}])
def test_the_trained_model_gets_the_users_ngrams_and_untrained_phones_are_named(recordings, once, lexicon, recwarn):
    ngrams = hmm.kneser_ney([one.words for one in recordings])
    task = data.own_task(recordings, lexicon=lexicon, language_model=ngrams)
    model = models.train(task, preset=once, progress=False)
    assert model.recognizer.topology.language_model == ngrams != task.language_model
    assert model.record["utterances"] == len(recordings) - len(task.utterances("dev")) and model.recognize(
        recordings[0].audio()
    )
    named = [one for one in recwarn if "no training data: B (as in BEIGE), ZH (as in BEIGE);" in str(one.message)]
    assert len(named) == bool(lexicon)


def test_transcripts_are_put_in_the_lexicons_spelling_or_refused_without_spaces(recordings, tmp_path):
    def task(texts, **settings):
        rows = (f"{one.path}\t{text}" for one, text in zip(recordings, texts, strict=False))
        (tmp_path / "table.tsv").write_text("path\ttext\n" + "\n".join(rows), "utf-8")
        return data.own_task(data.read_corpus(tmp_path / "table.tsv"), **settings)

    lexicon = {word: [["a"]] for word in ("iki", "altı", "今日", "は", "晴れ")}
    found = task(["İki, ALTI.", "今日は晴れ。"], lexicon=lexicon).utterances("train")
    assert [one.words for one in found] == [("iki", "altı"), ("今日", "は", "晴れ")]
    with pytest.raises(InputError, match="script without spaces"):
        task(["今日は晴れです", "明日は雨です"])


def test_a_turn_that_lhotse_keeps_in_two_cuts_is_read_once(recordings, tmp_path):
    source = {"id": "r", "sources": [{"type": "file", "channels": [0], "source": str(recordings[0].path)}]}

    def cut(name, offset):
        turns = [{"id": who, "start": start - offset, "duration": 0.4, "text": who} for who, start in starts.items()]
        return json.dumps({"id": name, "start": offset, "duration": 0.4, "supervisions": turns, "recording": source})

    starts = {"ann": 0.1, "bea": 0.3}
    Path(tmp_path, "cuts.jsonl").write_text("\n".join(map(cut, starts, starts.values())))
    found = data.read_corpus(tmp_path / "cuts.jsonl")
    assert [(one.id, one.start, one.words, one.track) for one in found] == [
        (who, at, (who,), ("r", "1")) for who, at in starts.items()
    ]
