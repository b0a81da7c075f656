"""Files that go to NIST's sclite, or come from its users."""

import contextlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from jaxasr import InputError, io, scoring, waveform
from jaxasr.cli import main
from jaxasr.hmm import WordSpan

needs_sclite = pytest.mark.skipif(not shutil.which("sctk"), reason="Debian's package sctk is not installed")


def sclite(*arguments):
    """By utterance: the words, the substitutions, the deletions and the insertions."""
    report = subprocess.run(
        ["sctk", "sclite", *arguments, "-D", "-o", "pra", "stdout"], capture_output=True, check=True
    )
    found = re.findall(r"id: \((\S+)\).*?Scores: \(#C #S #D #I\) ([\d ]+)", report.stdout.decode(), re.DOTALL)
    counts = {key: list(map(int, numbers.split())) for key, numbers in found}
    return {key: scoring.Errors(sum(own[:3]), *own[1:]) for key, own in counts.items()}


def test_alternations_and_optional_words_cost_nothing(run):
    Path("r.trn").write_text(
        ";; A comment\nwe { um / uh / @ } left early (a_1)\nShe is a (far) {farmer/farm hand}. (a_2)"
    )
    Path("h.trn").write_text("we left early (a_1)\nshe is a farm hand (a_2)")
    Path("o.trn").write_text("we uh left early (a_1)\nshe is a near farmer (a_2)")
    record = json.loads(run("score r.trn h.trn o.trn --normalize --json").out)
    assert (record["wer"], record["words"], record["other"]["words"], record["other"]["substitutions"]) == (0, 9, 9, 1)
    assert io.read_transcripts("r.trn")["a_1"] == ("we", "um", "left", "early")
    Path("r.trn").write_text("we { um / uh left (a_1)")
    assert "r.trn, line 1: a brace is not closed" in run("score r.trn h.trn", 2).err


@needs_sclite
def test_the_counts_of_marked_references_are_sclites(run):
    """Each word is said in one place at most, because sclite's weights break other ties in their own way."""
    random, lines = np.random.default_rng(0), {"r.trn": [], "h.trn": []}
    forms = {
        "a#": ["a#", "x", ""],
        "(a#)": ["a#", ""],
        "{ a# / b# / @ }": ["a#", "b#", ""],
        "{ a# b# / c# }": ["a# b#", "c#", "a# x"],
        "{ a# { b# / @ } / (c#) d# }": ["a#", "a# b#", "d#", "c# d#"],
    }
    for number in range(200):
        chosen = random.choice(list(forms), random.integers(1, 7))
        for name, texts in ("r.trn", chosen), ("h.trn", [random.choice(forms[form]) for form in chosen]):
            words = " ".join(f"{text} and".replace("#", str(place)) + str(place) for place, text in enumerate(texts))
            lines[name].append(f"{words} (s_{number:03})\n")
    for name, own in lines.items():
        Path(name).write_text("".join(own))
    references, hypotheses = map(io.read_transcripts, lines)
    ours = {key: scoring.score({key: references[key]}, {key: hypotheses[key]}).errors for key in references}
    assert ours == sclite("-r", "r.trn", "trn", "-h", "h.trn", "trn", "-i", "rm")


@pytest.fixture
def segmented(run, said):
    """Two recordings of two segments each, listed in no order."""
    spans = {"z": ("b", 4), "y": ("a", 5), "x": ("b", 0.5), "w": ("a", 1)}
    for name in "ab":
        samples = np.zeros(8 * said.rate)
        for start in (round(start * said.rate) for own, start in spans.values() if own == name):
            samples[start : start + len(said.clean)] = said.clean
        io.write_audio(f"data/{name}.wav", waveform(samples, said.rate))
    text = " ".join(said.words)
    tables = {
        "data/wav.scp": [f"{name} data/{name}.wav" for name in "ab"],
        "data/segments": [f"{key} {name} {start} {start + said.seconds}" for key, (name, start) in spans.items()],
        "data/text": [f"{key} {text}" for key in spans],
        "table.csv": [
            "path,start,duration,text",
            *(f"data/{own}.wav,{at},{said.seconds},{text}" for own, at in spans.values()),
        ],
        "ref.stm": [f"{name} 1 ann {start} {start + said.seconds} {text}" for name, start in sorted(spans.values())],
    }
    for name, rows in tables.items():
        Path(name).write_text("\n".join(rows) + "\n")
    return sorted(spans.values())


@pytest.mark.parametrize("command", ["recognize data --format ctm", "recognize table.csv --format ctm", "align data"])
def test_ctm_is_sorted_and_on_the_recordings_clock(run, segmented, said, command):
    Path("h.ctm").write_text(ctm := run(command).out)
    rows = [line.split() for line in ctm.splitlines()]
    assert [(row[0], row[1], row[4]) for row in rows] == [
        (own, "1", word) for own, _ in segmented for word in said.words
    ]
    assert all(0 <= float(row[2]) - segmented[place // 3][1] < said.seconds for place, row in enumerate(rows))
    for reference in "data", "data/text", "table.csv":
        assert "WER 0.00%" in run(f"score {reference} h.ctm").out


@needs_sclite
def test_sclite_takes_our_ctm_with_an_stm_file(run, segmented, said):
    phrase = ",".join([" ".join(said.words[:2]), said.words[2]])
    for options in [], ["--confidence"], ["--words", phrase]:
        with open("h.ctm", "w") as file, contextlib.redirect_stdout(file):
            assert main(["recognize", "data", "--format", "ctm", *options]) == 0
        assert list(sclite("-r", "ref.stm", "stm", "-h", "h.ctm", "ctm").values()) == [(3, 0, 0, 0)] * 4


def test_kaldis_names_for_a_recordings_file_and_channel_are_used(run, segmented):
    Path("data/reco2file_and_channel").write_text("a call B\nb call A\n")
    Path("h.ctm").write_text(ctm := run("align data").out)
    assert [line.split()[:2] for line in ctm.splitlines()] == [["call", "A"]] * 6 + [["call", "B"]] * 6
    assert "WER 0.00%" in run("score data h.ctm").out
    with pytest.raises(InputError, match="second channel"):
        io.read_transcripts("h.ctm")


@pytest.mark.parametrize("key", ['say "hi"', "a/b.wav", "c:\\123", "it's", "é 1.5"])
def test_a_master_label_file_gives_back_any_words_and_ids(tmp_path, key):
    labels = ["7", "lights on", "go", "sil", "'em", '"quoted"', "a\\b", "-1.5", ".", 'say "no" now', "///"]
    for chosen in labels, labels[:3], labels[1:2], labels[3:4]:
        io.write_mlf(tmp_path / "a.mlf", {key: [WordSpan(word, at, at + 1) for at, word in enumerate(chosen)]})
        assert io.read_transcripts(tmp_path / "a.mlf") == {key: tuple(" ".join(chosen).split())}


@pytest.mark.parametrize(("count", "has_interval"), [(1, False), (9, False), (10, True)])
def test_fewer_than_ten_utterances_get_no_interval(run, count, has_interval):
    Path("r").write_text("".join(f"u{number} a b c\n" for number in range(count)))
    Path("h").write_text("".join(f"u{number} a b {'xc'[number % 2]}\n" for number in range(count)))
    record = json.loads(run("score r h r --json").out, parse_constant=pytest.fail)
    assert [record["interval"] is not None, record["gain"][1] is not None] == [has_interval] * 2
    assert record["gain"][0] < 0 and record["error_reduction"][0] is None
    assert ("[" in (text := run("score r h r").out)) == has_interval and not re.search(r"\b(inf|nan)\b", text)
