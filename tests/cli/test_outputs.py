"""No command loses a user's file, and each says so when it cannot print."""

import gzip
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from jaxasr import Frames, io


@pytest.fixture
def files(run, said):
    for name in "a", "b", "corpus/c", "noises/n":
        io.write_audio(f"{name}.wav", said.audio)
    texts = {"a.txt": " ".join(said.words), "corpus/wav.scp": "c corpus/c.wav", "corpus/text": "c ONE", "words": "ONE"}
    for name, text in texts.items():
        Path(name).write_text(text + "\n")
    io.write_ark("two.ark", dict.fromkeys("xy", Frames(np.ones((3, 2)))), "two.scp")
    Path("sub.scp").write_text(Path("two.scp").read_text().splitlines()[0])
    return lambda: {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "features sub.scp two.ark",
        "features two.scp two.ark",
        "features corpus corpus/wav.ark",
        "enhance a.wav ./a.wav",
        "enhance corpus corpus",
        "mix a.wav b.wav --snr 5 --out b.wav",
        "lm a.txt --out a.txt",
        "lm a.txt --vocabulary words --out words",
        "lm corpus --out corpus/text",
        "align a.wav --out a.txt",
        "align corpus --out corpus/text",
        "train corpus --out corpus/text",
        "train corpus --noise noises --out noises/n.wav",
    ],
)
def test_no_command_replaces_an_input_even_by_force(run, files, command):
    before = files()
    assert "is also an input" in run(f"{command} --force", 2).err and files() == before


@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("enhance a.wav b.wav", "b.wav"),
        ("enhance a.wav corpus/", "corpus/a.wav"),
        ("features a.wav corpus/wav.ark", "corpus/wav.scp"),
        ("features sub.scp old.npy", "old.npy"),
        ("mix a.wav b.wav --snr 5 --out corpus/c.wav", "corpus/c.wav"),
        ("lm a.txt --out old.arpa", "old.arpa"),
        ("align a.wav --out old.ctm", "old.ctm"),
        ("align a.wav --format textgrid --out grids", "grids/a.TextGrid"),
    ],
)
def test_any_other_file_is_replaced_only_by_force_and_keeps_its_permissions(run, files, command, output):
    io.files.write_atomically(output, "mine")
    os.chmod(output, 0o600)
    before = files()
    assert f"{output} exists and is not replaced" in run(command, 2).err and files() == before
    run(f"{command} --force")
    assert Path(output).read_bytes() != b"mine" and Path(output).stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("suffix", "encoding"), [("wav", "PCM_24"), ("flac", "PCM_24"), ("wav", "FLOAT")])
@pytest.mark.parametrize("options", ["", "--system subtraction"])
def test_enhancing_keeps_the_channels_their_balance_the_rate_and_the_depth(run, said, suffix, encoding, options):
    speech = soxr.resample(said.clean, said.rate, 16000)
    turn = np.concatenate([speech, 0 * speech])
    noisy = (clean := np.column_stack([turn, turn[::-1]])) + np.random.default_rng(0).normal(0, 0.01, clean.shape)
    soundfile.write(f"in.{suffix}", np.column_stack([noisy, noisy[:, 0] / 4]), 16000, encoding)
    run(f"enhance in.{suffix} out.wav {options}")
    better, rate = soundfile.read("out.wav")
    assert (better.shape, rate, soundfile.info("out.wav").subtype) == ((len(turn), 3), 16000, encoding)
    assert ((better[:, :2] - clean).std(0) < 0.9 * (noisy - clean).std(0)).all()
    np.testing.assert_allclose(better[:, 2].std() / better[:, 0].std(), 1 / 4, rtol=0.02)


def test_an_archive_that_repeats_an_id_is_refused_and_not_converted_in_part(run, files):
    Path("twice.ark").write_bytes(2 * Path("two.ark").read_bytes())
    assert "duplicate ids: x, y" in run("features twice.ark out/", 2).err


def test_mixing_keeps_the_channels_and_the_depth(run, said):
    soundfile.write("in.wav", speech := np.outer(said.clean, [1, 0.5]), said.rate, "PCM_24")
    soundfile.write("noise.wav", np.random.default_rng(0).normal(0, 0.1, 3000), 8000)
    run("mix in.wav noise.wav --snr 5 --out out.wav")
    added = soundfile.read("out.wav")[0] - speech
    assert soundfile.info("out.wav").subtype == "PCM_24" and added.std() > 0.2 * speech.std()
    np.testing.assert_allclose(*added.T, atol=1e-6)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs Linux's full device")
@pytest.mark.parametrize("command", ["score r r", "--help"])
def test_an_output_that_is_full_or_closed_gives_one_line_and_a_closed_pipe_none(tmp_path, command):
    def ended(redirection, **settings):
        line = f'"$0" -m jaxasr {command} {redirection}'
        done = subprocess.run(["sh", "-c", line, sys.executable], cwd=tmp_path, stderr=subprocess.PIPE, **settings)
        return done.returncode, done.stderr.decode().splitlines()

    (tmp_path / "r").write_text("u ONE\n")
    for redirection, cause in (">/dev/full", "No space left"), (">&-", "is closed"):
        status, (line,) = ended(redirection)
        assert status == 2 and "standard output" in line and cause in line
    reader, writer = os.pipe()
    os.close(reader)
    assert ended("", stdout=writer)[1] == []
    os.close(writer)


def test_messages_stay_out_of_the_results_when_standard_error_is_closed(run, monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert run("score absent absent", 2).out == ""


def test_text_that_unpacks_past_the_limit_is_refused_before_any_of_it_is_kept(run, monkeypatch):
    monkeypatch.setattr(io.text, "MOST_TEXT_BYTES", 2**25)
    Path("text.gz").write_bytes(gzip.compress(b"one two three\n" * 2**22, 1))
    Path("small").write_text("one two")
    run("lm small --out first.arpa")  # Its imports are not to be counted.
    tracemalloc.start()
    try:
        assert "over 32 MiB of text" in run("lm text.gz --out lm.arpa", 2).err
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
