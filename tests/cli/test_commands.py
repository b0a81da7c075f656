import json
import os
import re
import signal
import subprocess
import sys

import pytest

from jaxasr.cli import main
from jaxasr.systems import SYSTEMS


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("benchmark digits --out out", "an4_test.transcription is missing (as are"),
        ("export digits --out out", "--download"),
        ("benchmark digits --systems baseline+vst --out out", "did you mean 'vts'?"),
        ("systems kalmann", "did you mean 'kalman'?"),
        ("benchmark digits --systems , --out out", "no system is chosen"),
        ("benchmark digits --preset quik --out out", "did you mean 'quick'?"),
        ("benchmark digits --seed -1 --out out", "--seed"),
        ("benchmark digits --out file/out", "cannot write to the folder file/out"),
        ("demo --out file", "it is a file; choose another --out"),
        ("benchmark digits", "--out"),
        ("benchmark timit --out out", "digits"),
        ("reproduce nmf", "--out"),
        ("reproduce nmf --out out", "--download"),
        ("reproduce nmf --show --set nmf.base=8", "did you mean 'nmf.bases'?"),
        ("reproduce nmf --show --set nmf.bases=many", "nmf.bases cannot be 'many'"),
        ("reproduce nmf --show --set alpha=0.1", "unknown setting 'alpha'"),
        ("reproduce nmf --show --set nmf.bases", "NAME=VALUE"),
        ("reproduce nmf --task libri --out out", "is for low-rank-dnn"),
        ("reproduce low-rank-dnn --corpus aurora --out out", "for the papers on digits"),
        ("reproduce q-gmm --corpus aurora --download --out out", "is licensed"),
        ("", "--help"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXASR_DATA", str(tmp_path / "nowhere"))
    (tmp_path / "file").touch()
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err


def test_systems_lists_every_name_by_paper_after_a_few_to_start_with(capsys):
    assert main(["systems"]) == 0
    first, *groups = (
        [line.split()[0] for line in text.splitlines()[1:]] for text in capsys.readouterr().out.split("\n\n")
    )
    assert first[0] == "baseline" and len(first) < 8 and len(groups) > 5
    assert [name for group in groups for name in group] == list(SYSTEMS)


def test_systems_explains_each_ones_stages_settings_and_training_data(capsys):
    for name, system in SYSTEMS.items():
        assert main(["systems", name]) == 0
        text = capsys.readouterr().out
        assert text.count("It is trained on") == len(system.stages) and ": None" not in text
        assert all(f"    {setting}: " in text for stage in system.stages for setting in stage.choices)
    assert main(["systems", "pf-polyak+multi"]) == 0
    text = capsys.readouterr().out
    assert all(fact in text for fact in ("Equations: 1–29 of Fujimoto", "noisy copies", "speech.components: 256"))


@pytest.mark.slow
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
        assert any(re.fullmatch(r"tuning baseline.*: \d+ s\n", line) for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "jaxasr: interrupted; the same command resumes\n"
    assert process.returncode == 130 and not list((tmp_path / "out").iterdir())
    resumed = subprocess.run(command, capture_output=True, check=True, **where)
    assert "training" not in resumed.stderr
    clean = next(line for line in resumed.stdout.splitlines() if line.startswith("baseline")).split()[1]
    assert float(clean) > 88
    assert json.loads((tmp_path / "out/run.json").read_text())["sets"] == ["clean", "B"]
