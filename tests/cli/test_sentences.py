"""Training with a lexicon and a language model, and what people then do with the model."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from praatio import textgrid

from jaxasr import data, decode, hmm, io, models, scoring, waveform
from jaxasr.cli import main

pytestmark = pytest.mark.slow

SPELLINGS = (
    "ZERO Z IH R OW,OH OW,ONE W AH N,TWO T UW,THREE TH R IY,FOUR F AO R,FIVE F AY V,SIX S IH K S,SEVEN S EH V AH N,"
    "EIGHT EY T,NINE N AY N"
)


def short(utterances):
    return [one for one in utterances if one.seconds < 2]


@pytest.fixture(scope="module")
def folder(synthetic, tested, tiny, tmp_path_factory):
    """The lexicon has 400 words that nobody says, so that the search needs a beam, and it lacks one that is said."""
    folder, random = tmp_path_factory.mktemp("sentences"), np.random.default_rng(0)
    for split in "train", "test":
        rows = ["path,text,speaker"]
        for number, one in enumerate(tested if split == "test" else short(synthetic.utterances(split))):
            io.write_audio(folder / f"{one.id}.wav", one.audio)
            words = ["ZILCH" if word == "ZERO" and split == "train" and number % 9 == 0 else word for word in one.words]
            rows.append(f"{one.id}.wav,{' '.join(words)},{one.speaker}")
        (folder / f"{split}.csv").write_text("\n".join(rows))
    phones = sorted({phone for entry in SPELLINGS.split(",") for phone in entry.split()[1:]})
    others = [f"W{number} {' '.join(random.choice(phones, 4))}" for number in range(400)]
    (folder / "lexicon").write_text("\n".join([*SPELLINGS.split(","), *others]))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(["lm", "train.csv", "--vocabulary", "lexicon", "--out", "lm.arpa"]) == 0
        with pytest.warns(UserWarning, match="1 words missing from the lexicon .* garbage model: ZILCH"):
            lexicon, ngrams = io.read_lexicon("lexicon"), io.read_arpa("lm.arpa")
            task = data.own_task(data.read_corpus("train.csv"), lexicon=lexicon, language_model=ngrams)
        assert not {one.speaker for one in task.utterances("dev")} & {one.speaker for one in task.utterances("train")}
        models.train(task, "sat", preset=tiny, progress=False).save("my.model")
    return folder


@pytest.fixture
def run(run, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return run


@pytest.fixture(scope="module")
def tested(synthetic):
    return short(synthetic.utterances("test"))[:12]


def accuracy(tested, hypotheses):
    errors = sum(scoring.count_errors(one.words, words).total for one, words in zip(tested, hypotheses, strict=True))
    return 1 - errors / sum(len(one.words) for one in tested)


def said(output):
    return [line.split("\t")[1].upper().split() for line in output.splitlines()]


def test_the_vocabulary_is_the_lexicons_and_the_beam_search_finds_the_words(run, tested):
    model = models.load("my.model")
    assert len(model.vocabulary) == 411 and decode.needs_a_beam(model.recognizer.topology)
    assert model.record["language_weight"] == model.recognizer.topology.language_weight > 1
    assert accuracy(tested, said(run("recognize --model my.model test.csv").out)) > 0.9
    assert accuracy(tested, said(run("recognize --model my.model --lm lm.arpa --system mllr test.csv").out)) > 0.9


def test_the_n_best_differ_and_start_with_the_best_and_wrong_words_are_doubted(run, tested):
    records = list(
        map(
            json.loads,
            run("recognize --model my.model --nbest 3 --lm-weight 4 --format json test.csv").out.splitlines(),
        )
    )
    assert [one["text"].split() for one in records] == said(
        run("recognize --model my.model --lm-weight 4 test.csv").out
    )
    assert max(len(one["nbest"]) for one in records) == 3
    for record in records:
        texts, scores = zip(*((one["text"], one["score"]) for one in record["nbest"]), strict=True)
        assert len(set(texts)) == len(texts) and list(scores) == sorted(scores, reverse=True) and scores[0] == 0
    assert np.mean([word["confidence"] for one in records for word in one["words"]]) > 0.8
    Path("more").write_text("WON W AH N")
    ctm = run("recognize --model my.model --lexicon more --words one,won --confidence --format ctm test.csv").out
    assert ctm and max(float(line.split()[5]) for line in ctm.splitlines()) <= 0.501


def test_words_and_grammars_need_no_training_on_either_kind_of_model(run, tested):
    one = next(one for one in tested if len(set(one.words)) > 1)
    text = " ".join(one.words).lower()
    Path("right.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = {text} | nine nine nine;")
    Path("long.jsgf").write_text(f"#JSGF V1.0; grammar g; public <s> = {text} {'seven ' * 90};")
    for model in "my.model", "digits":
        assert run(f"recognize --model {model} --grammar right.jsgf {one.id}.wav").out == f"{one.id}\t{text}\n"
        found = run(f"recognize --model {model} --words {one.words[0].lower()},oh {one.id}.wav").out.split()[1:]
        assert found[0] == one.words[0].lower() and set(found) <= {found[0], "oh"}
    out, err = run(f"recognize --model my.model --grammar long.jsgf --tokens 64 {one.id}.wav")
    assert out.startswith(f"{one.id}\t{text}") and "best partial result" in err


def test_what_does_not_fit_the_lexicon_is_named_with_its_cure(run):
    io.write_arpa("french.arpa", hmm.kneser_ney([["UN", "DEUX"]]))
    Path("odd").write_text("BOY B OY")
    for flags, message in {
        "--words one,uno": "lacks uno; add them with --lexicon",
        "--lm french.arpa": "none of the language model's words",
        "--lexicon odd --words boy": "lacks the phones B, OY, as in BOY",
        "--nbest 2 --format ctm": "use --nbest with",
    }.items():
        assert message in run(f"recognize --model my.model {flags} test.csv", 2).err


def test_alignments_open_in_praat_and_a_wrong_transcript_is_reported(run, tested):
    rows = [f'{one.id}.wav,"{", ".join(one.words).capitalize()}."' for one in tested[:3]]
    Path("written.csv").write_text("\n".join(["path,text", *rows, f"{tested[3].id}.wav,{'seven ' * 99}"]))
    assert (
        f"{tested[3].id} cannot be aligned"
        in run("align --model my.model --format textgrid --out grids written.csv", 2).err
    )
    ctm = [line.split() for line in run("align --model my.model --level phone written.csv", 2).out.splitlines()]
    lexicon = io.read_lexicon("lexicon")
    for one in tested[:3]:
        words, phones = (tier.entries for tier in textgrid.openTextgrid(f"grids/{one.id}.TextGrid", False).tiers)
        assert " ".join(entry.label for entry in words) == ", ".join(one.words).capitalize() + "."
        assert [entry.label for entry in phones] == [phone for word in one.words for phone in lexicon[word][0]]
        assert [entry.start for entry in phones] == [float(row[2]) for row in ctm if row[0] == one.id]
        loud = np.flatnonzero(np.abs(one.clean) > 0.05 * np.abs(one.clean).max()) / one.rate
        np.testing.assert_allclose([words[0].start, words[-1].end], loud[[0, -1]], atol=0.2)


def test_a_long_recording_is_aligned_as_its_parts_are(folder, tested):
    model, parts = models.load(folder / "my.model"), [one.clean[: len(one.clean) // 80 * 80] for one in tested] * 8
    words, offsets = [word for one in tested for word in one.words] * 8, np.cumsum([0, *map(len, parts)]) / 8000
    whole = model.align(waveform(np.concatenate(parts), 8000), words)
    apart = model.align_all([one.audio for one in tested], [one.words for one in tested]) * 8
    expected = [offset + span.start for offset, one in zip(offsets, apart, strict=False) for span in one.words]
    assert offsets[-1] * 100 * len(words) > 1e6 and [span.word for span in whole.words] == words
    assert np.mean(np.abs([span.start for span in whole.words] - np.array(expected)) < 0.05) > 0.85


def test_a_stream_gives_words_before_its_pipe_closes(folder, tested):
    model, found = models.load(folder / "my.model"), []
    for one, size in zip(tested, itertools.cycle([100, 3000]), strict=False):
        stream = model.stream(one.rate)
        for first in range(0, len(one.clean), size):
            stream.feed(one.clean[first : first + size])
        found.append([span.word for span in stream.finish()])
    assert accuracy(tested, found) > 0.8
    longest = max(range(len(tested)), key=lambda index: len(found[index]))
    command = [
        sys.executable,
        "-m",
        "jaxasr",
        "recognize",
        "--model",
        folder / "my.model",
        "--stream",
        "--format",
        "json",
        "-",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        wav = io.encode_wav(tested[longest].audio)
        process.stdin.write(wav[:40] + b"\xff" * 4 + wav[44:])  # A recorder does not know the length.
        process.stdin.flush()
        assert not json.loads(process.stdout.readline())["final"]
        process.stdin.close()
        last = json.loads(process.stdout.readlines()[-1])
    assert last["final"] and last["text"].split() == found[longest]
