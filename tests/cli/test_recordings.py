import json
from io import BytesIO, TextIOWrapper
from pathlib import Path

import jiwer
import kaldiio
import numpy as np
import pytest
import soundfile
import soxr

from jaxasr import InputError, data, io, models, scoring, waveform
from jaxasr.enhance import filtered_blocks


def test_the_packaged_model_is_small_and_reads_any_rate_level_and_length(spoken):
    model, size = models.load(), (Path(models.__file__).parent / "digits.safetensors").stat().st_size
    long = np.tile(np.pad(spoken.clean, (0, 80_000 - len(spoken.clean))), 3)
    quiet = waveform(soxr.resample(spoken.clean, 8000, 44100) / 100, 44100)
    short, thrice, nothing = model.recognize_all([quiet, waveform(long, 8000), waveform(np.zeros(999), 8000)])
    assert tuple(span.word for span in short) == spoken.words and not nothing and size < 10e6
    assert tuple(span.word for span in thrice) == 3 * spoken.words
    np.testing.assert_allclose([span.start for span in thrice[10:]], [20 + span.start for span in short], atol=0.15)


def test_bad_files_are_reported_and_the_others_done(run, spoken):
    io.write_audio("good.wav", spoken.audio)
    Path("empty.wav").touch()
    Path("cut.wav").write_bytes(Path("good.wav").read_bytes()[:3000])
    soundfile.write("tiny.wav", np.ones(20) / 2, 8000)
    out, err = run("recognize empty.wav good.wav cut.wav lost.wav tiny.wav", 2)
    assert out == f"good\t{' '.join(spoken.words)}\n"
    assert all(name in line for name, line in zip(["empty", "cut", "lost", "tiny"], err.splitlines(), strict=True))
    record = json.loads(run("recognize good.wav --format json").out)
    ctm = [line.split() for line in run("recognize good.wav --format ctm").out.splitlines()]
    assert [(row[4], float(row[2])) for row in ctm] == [(own["word"], own["start"]) for own in record["words"]]


def test_a_file_is_aligned_to_the_text_beside_it_which_is_never_replaced(run, spoken):
    io.write_audio("good.wav", spoken.audio)
    Path("good.txt").write_text(text := " ".join(spoken.words).capitalize() + ".")
    assert "an input" in run("align good.wav --out good.txt", 2).err and Path("good.txt").read_text() == text
    aligned, found = (json.loads(run(f"{name} good.wav --format json").out) for name in ("align", "recognize"))
    assert aligned["text"] == text
    np.testing.assert_allclose(*([word["start"] for word in one["words"]] for one in (aligned, found)), atol=0.03)


def test_mixing_and_enhancing_keep_the_length_and_rate_and_take_noise_out(run, spoken):
    soundfile.write("speech.flac", clean := soxr.resample(spoken.clean, 8000, 22050), 22050)
    soundfile.write("noise.wav", np.random.default_rng(0).normal(0, 0.1, 3000), 8000)
    run("mix speech.flac noise.wav --snr 5 --out noisy.wav")
    run("enhance noisy.wav better.wav")
    (noisy, _), (better, rate) = soundfile.read("noisy.wav"), soundfile.read("better.wav")
    assert abs(data.active_level(clean, rate) - 20 * np.log10(np.std(noisy - clean)) - 5) < 0.05
    assert rate == 22050 and np.std(better - clean) < 0.6 * np.std(noisy - clean)
    for command in "enhance noisy.wav noisy.wav", "mix speech.flac noise.wav --snr 5 --out noise.wav":
        assert "is also an input" in run(command, 2).err


@pytest.mark.parametrize("length", [700, 230_001])
def test_filtering_with_unit_gains_gives_the_audio_back(length):
    audio, front_end = waveform(np.random.default_rng(0).normal(size=length), 22050), models.load().recognizer.front_end
    blocks = filtered_blocks(audio, np.ones((5, 23)), front_end)
    np.testing.assert_allclose(np.concatenate(list(blocks)), audio.values, atol=1e-5)


def test_a_system_is_added_to_a_model_unless_it_needs_training():
    model = models.load()
    own = model.with_system("vts+subtraction+mllr")
    kinds = [type(stage).__name__ for stage in own.recognizer.front_end.stages]
    assert kinds[1:7] == ["Spectrum", "SpectralSubtraction", "Mel", "Log", "VTS", "Cepstra"] and len(own.adapters) == 1
    stepwise = model.with_system("vts").with_system("subtraction")
    assert stepwise.recognizer.hmm is model.recognizer.hmm is not own.recognizer.hmm  # MLLR needs the Gaussians.
    assert stepwise.with_system("mllr").recognizer == own.recognizer
    for name, message in (
        ("multi", "jaxasr train"),
        ("qgmm", "jaxasr train"),
        ("vts+jgmm", "jaxasr train"),
        ("vts-oracle", "true"),
    ):
        with pytest.raises(InputError, match=message):
            model.with_system(name)


@pytest.mark.slow
def test_a_users_corpus_trains_a_model_of_phones(run, synthetic):
    spellings = "ZERO Z I R O,ONE W A N,TWO T U,THREE TH R I,FOUR F O R,FIVE F AI V,"
    spellings += "SIX S IH K S,SEVEN S E V N,EIGHT EI T,NINE N AI N,OH O,OH(2) O U"
    Path("lexicon").write_text(spellings.replace(",", "\n"))
    for split, step in ("train", 3), ("test", 4):
        for own in synthetic.utterances(split)[::step]:
            io.write_audio(f"{split}/{own.id}.wav", own.audio)
            Path(f"{split}/{own.id}.txt").write_text(" ".join(own.words))
    assert "11 words, 8000 Hz" in run("train train --lexicon lexicon --preset quick --out my.model").out
    Path("hyp").write_text(run("recognize --model my.model test").out)
    assert json.loads(run("score test hyp --json").out)["accuracy"] > 75
    assert "--noise" in run("train train --system splice --out other.model", 2).err
    assert "add --force" in run("train train --out lexicon", 2).err


def test_features_go_to_other_tools_and_ids_stay_inside_the_folder(run, oracles):
    Path("list.csv").write_text(
        "id,path\n" + "".join(f"{key},{oracles}/htk16k/test.wav\n" for key in ("../../x", "é")), "utf-8"
    )
    for out in "deep/out", "all.ark":
        run(f"features --htk-config {oracles}/htk16k/hcopy4.conf list.csv {out}")
    expected = io.read_htk(oracles / "htk16k/test.wav.fea_htk.4")[0].values
    files = sorted(Path().rglob("*.npy"))
    assert [file.parent for file in files] == [Path("deep/out")] * 2
    for found in np.load(files[0]), kaldiio.load_scp("all.scp")["é"]:
        np.testing.assert_allclose(found, expected, atol=1e-3)
    run("features all.scp converted --format htk")
    np.testing.assert_array_equal(io.read_htk("converted/é.htk")[0].values, np.load(files[1]))
    assert "cannot hold 2 recordings" in run("features list.csv one.npy", 2).err


def test_scores_and_alignments_are_jiwers(run):
    random = np.random.default_rng(0)
    texts = {name: [" ".join(random.choice(list("ABC"), random.integers(1, 9))) for _ in range(60)] for name in "rh"}
    for name, lines in texts.items():
        Path(name).write_text("".join(f"my {index:02}\t{line}\n" for index, line in enumerate(lines)))
    record, peer = json.loads(run("score r h r --json --alignments").out), jiwer.process_words(*texts.values())
    assert [record[kind] for kind in ("substitutions", "deletions", "insertions")] == [
        peer.substitutions,
        peer.deletions,
        peer.insertions,
    ]
    assert record["wer"] == pytest.approx(100 * peer.wer) == -record["gain"][0] and record["gain"][2] < 0
    for side, lines in enumerate(texts.values()):
        assert [
            " ".join(pair[side] for pair in pairs if pair[side]) for pairs in record["alignments"].values()
        ] == lines
    Path("r").write_text("u ONE TWO SIX\nv OH\n")
    Path("h").write_text("u one SIX OH\n")
    out, err = run("score r h --alignments --ignore-case")
    assert "accuracy 25.00%" in out and "REF oh\n  HYP *\n      D" in out and "count as deleted: v" in err
    with pytest.warns(UserWarning, match="letter case"):
        scoring.score({"u": ["A"]}, {"u": ["a"]})


def test_written_text_is_scored_without_its_case_and_punctuation_on_request(run):
    Path("r").write_text("a “Four, seven;” it’s forty-one — OK?\n", "utf-8")
    Path("h.csv").write_text("id,text\na,FOUR SEVEN IT'S FORTY ONE OK\n")
    assert "case or punctuation alone; use --normalize" in run("score r h.csv").err
    assert "WER 0.00%" in (result := run("score h.csv r --normalize")).out and not result.err


def test_the_character_error_rate_is_jiwers_and_any_terminal_takes_it(run, monkeypatch):
    texts = {"r": "今日は晴れです😀", "h": "今日は雨です"}
    for name, text in texts.items():
        Path(name).write_text(f"ü {text}\n", "utf-8")
    assert "use --unit char" in run("score r h").err
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    monkeypatch.setattr("sys.stdout", terminal := TextIOWrapper(BytesIO(), "ascii"))
    run("score r h --unit char --json --alignments")
    record = json.loads(terminal.buffer.getvalue())
    assert (
        record["cer"] == pytest.approx(100 * jiwer.cer(*texts.values())) and ["😀", None] in record["alignments"]["ü"]
    )
