import json
import os
import signal
import subprocess
import sys

import pytest

from jaxasr.benchmark import SYSTEMS
from jaxasr.cli import main


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("benchmark digits --out out", "an4_test.transcription is missing (as are"),
        ("export digits --out out", "--download"),
        ("benchmark digits --systems baseline+vst --out out", "did you mean 'vts'?"),
        ("benchmark digits --systems , --out out", "no system is chosen"),
        ("benchmark digits --preset quik --out out", "did you mean 'quick'?"),
        ("benchmark digits --seed -1 --out out", "--seed"),
        ("benchmark digits --out file/out", "cannot write to the folder file/out"),
        ("demo --out file", "it is a file; choose another --out"),
        ("benchmark digits", "--out"),
        ("benchmark timit --out out", "digits"),
        ("", "--help"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXASR_DATA", str(tmp_path / "nowhere"))
    monkeypatch.setattr("jaxasr.cli._benchmarking.keep_compiled_code", lambda: None)
    (tmp_path / "file").touch()
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err


def test_systems_lists_every_name(capsys):
    assert main(["systems"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(SYSTEMS)


@pytest.mark.filterwarnings("ignore:os.fork")
def test_real_digits_survive_ctrl_c(corpus, tmp_path):
    command = [sys.executable, "-m", "jaxasr", "benchmark", "digits", "--systems", "baseline", "--preset", "quick"]
    command += ["--sets", "clean,B", "--out", "out"]
    # Real speech is mostly computing, which is faster with the optimisation that users get.
    where = {"cwd": tmp_path, "env": {**os.environ, "JAXASR_DATA": str(corpus), "XLA_FLAGS": ""}, "text": True}
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, **where, **heed) as process:
        assert process.stderr.readline().startswith("training on clean speech")
        assert process.stderr.readline().startswith("tuning baseline")
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "jaxasr: interrupted; the same command resumes\n"
    assert process.returncode == 130 and not list((tmp_path / "out").iterdir())
    resumed = subprocess.run(command, capture_output=True, check=True, **where)
    assert "training" not in resumed.stderr
    clean = next(line for line in resumed.stdout.splitlines() if line.startswith("baseline")).split()[1]
    assert float(clean) > 88
    assert json.loads((tmp_path / "out/run.json").read_text())["sets"] == ["clean", "B"]
