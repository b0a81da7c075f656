"""A device that runs out of memory gives one line with a cure, and the same call then resumes."""

import itertools

import equinox as eqx
import jax.numpy as jnp
import pytest

from jaxasr import InputError, benchmark, cli, models
from jaxasr.cli import _benchmarking
from jaxasr.recipes._checkpoints import Checkpoint

MESSAGE = r"the device ran out of memory \(.*\); .*JAXASR_PATHS=cpu.* the same command then resumes$"


def exhaust(*_, **__):
    """XLA's own error: no address space holds a pebibyte."""
    jnp.zeros((2**24, 2**24)).block_until_ready()


def test_the_command_line_says_it_in_one_line_and_leaves_other_failures_alone(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(_benchmarking, "demo", exhaust)
    assert cli.main(["demo", "--out", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "error: the device ran out of memory" in line and "JAXASR_PATHS=cpu" in line
    monkeypatch.setattr(_benchmarking, "demo", lambda out: int("many"))
    with pytest.raises(ValueError, match="many"):
        cli.main(["demo", "--out", str(tmp_path)])


@pytest.mark.slow
def test_training_resumes_from_its_last_iteration_to_the_same_model(small, once, monkeypatch, tmp_path):
    saves, save, failing = itertools.count(), Checkpoint.save, set()
    monkeypatch.setattr(Checkpoint, "save", lambda *own: exhaust() if next(saves) in failing else save(*own))
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path / "unbroken"))
    expected, iterations = benchmark.train(small, preset=once), next(saves)
    monkeypatch.setenv("JAXASR_CACHE", str(tmp_path / "broken"))
    saves, failing = itertools.count(), {1, 3, 5}
    for train in benchmark.run, benchmark.train, models.train:
        with pytest.raises(InputError, match=MESSAGE):
            train(small, "baseline", preset=once)
    assert eqx.tree_equal(benchmark.train(small, preset=once), expected)
    assert next(saves) == iterations + len(failing)
