"""`experiments/accelerator.py` must notice a wrong result, and keep the other rows when one crashes or hangs."""

import importlib
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

# Stands in for accelerator_jobs.py, without JAX.
JOBS = """
import json, os, sys, time

job, on_cpu = sys.argv[2], os.environ["JAXASR_PATHS"] == "cpu"
if job == "baum-welch" and not on_cpu:
    os.abort()
if job == "viterbi" and on_cpu:
    time.sleep(60)
results = {
    "survey": {"devices": "1 × mock", "jax": "0"},
    "mfcc": [[1.0, 1.0 if on_cpu else 1.01], 1, 1, ""],
    "nmf-update": [[float("nan")], 1, 1, ""],
    "digests": {"steady": 0, "unsteady": os.getpid()},
}
print(json.dumps(results.get(job, [[3.0, 4.0], 9, 6 if on_cpu else 2, "some work"])))
"""


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "experiments")
    monkeypatch.setenv("JAXASR_PATHS", "accelerator")
    return importlib.import_module("accelerator")


def table(script, capsys, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["accelerator.py", *arguments])
    with pytest.raises(SystemExit) as ending:
        script.main()
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    return ending.value.code, {name: cells for name, *cells in rows[1:]}


def test_each_row_has_its_own_verdict(script, capsys, monkeypatch, tmp_path):
    (tmp_path / "jobs.py").write_text(JOBS, "utf-8")
    monkeypatch.setattr(script, "JOBS", tmp_path / "jobs.py")
    monkeypatch.chdir(tmp_path)
    names = "baum-welch", "mfcc", "nmf-update", "repeat", "viterbi", "gmm"
    failed, rows = table(script, capsys, monkeypatch, "--minutes", "0.25", *names)
    verdicts = [rows[name][5].split()[0].strip(",:") for name in names]
    assert failed and verdicts == ["FAILED", "DIFFERS", "DIFFERS", "DIFFERS", "UNCHECKED", "ok"]
    assert rows["repeat"][5].endswith("other bits in unsteady") and rows["viterbi"][5].endswith("out of time")
    assert rows["gmm"][:5] == ["9", "2", "9", "6", "3.0"]


def test_the_kernels_give_values_that_a_relative_error_can_be_taken_of(script, monkeypatch):
    monkeypatch.delenv("JAXASR_PATHS")
    jobs = importlib.import_module("accelerator_jobs")
    for name in script.KERNELS:
        values = jobs.JOBS[name](True)[0]
        assert script.ROWS[name].check(values, values)[0], name
