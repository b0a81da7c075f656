"""A short run that uses every dependency. With the argument `floors`, each must be at its lowest allowed version.

With the argument `newest`, the extra `flax` is left out.
"""

import dataclasses
import importlib.metadata
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import jax
import numpy as np
import soundfile
import soxr
from packaging.requirements import Requirement
from packaging.version import Version

from jaxasr import benchmark, data, io, models, nnet, systems
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.device import paths_for

# What release 1ad3458 gives for the same run, on JAX 0.10.2.
RELEASED_ACCURACIES = {("baseline", "clean"): 80.0, ("baseline", "A"): 52.8, ("vts", "A"): 69.6}


def check_versions(at_floors: bool, with_flax: bool) -> None:
    print("Python", platform.python_version(), end="")
    for requirement in map(Requirement, importlib.metadata.requires("jaxasr") or ()):
        if requirement.marker is None or requirement.marker.evaluate({"extra": "flax" if with_flax else ""}):
            version = importlib.metadata.version(requirement.name)
            print(",", requirement.name, version, end="")
            floors = [Version(bound.version) for bound in requirement.specifier if bound.operator == ">="]
            assert not at_floors or floors == [Version(version)], f"{requirement} resolves to {version}"
            importlib.import_module(requirement.name)
    print(flush=True)


def small_task() -> data.Task:
    """The synthetic task with one noise and only its short utterances, which pad to one shape and so compile once."""
    task = data.synthetic_digits()
    speech = {split: [utterance for utterance in part if utterance.seconds < 2] for split, part in task._speech.items()}
    return dataclasses.replace(task, _speech=speech, sets={"A": ("engine",)}).limited(12)


def check_benchmark(task: data.Task, folder: Path) -> None:
    run = {"run.copies": 1, "run.speeds": (), "run.search": False, "learning.seconds": 40}
    sizes = {"gmm.states_per_word": 8, "gmm.components": 1, "gmm.iterations": 3, "speech.components": 16}
    preset = systems.Settings("smoke", run | sizes)
    results = benchmark.run(task, ["baseline", "vts"], folder, sets="clean,A", preset=preset, progress=False)
    print(results, flush=True)
    for (system, name), expected in RELEASED_ACCURACIES.items():
        assert abs(results.accuracy(system, name).value - expected) < 4.1, (system, name)  # One clean word is 4 points.
    assert (folder / "report.html").exists()


def check_saved_model(task: data.Task, folder: Path) -> None:
    """The packaged model, saved and loaded, recognises compressed audio at another sampling rate."""
    models.load().save(folder / "digits.model")
    model, utterance = models.load(folder / "digits.model"), task.utterances("test", data.Condition())[0]
    for suffix in "flac", "ogg", "mp3":
        soundfile.write(folder / f"speech.{suffix}", soxr.resample(utterance.clean, task.rate, 16000), 16000)
        words = [span.word for span in model.recognize(io.read_audio(folder / f"speech.{suffix}", model.rate))]
        assert words == list(utterance.words), f"{words} for {utterance.words} in {suffix}"


def check_damaged_cache(folder: Path) -> None:
    """Healing uses a private function of JAX's. The second command finds every compiled program damaged."""
    command = [sys.executable, "-m", "jaxasr", "recognize", folder / "speech.flac"]
    compiled = io.files.cache_folder() / "compiled"
    first = subprocess.run(command, capture_output=True, check=True, text=True)
    for entry in compiled.glob("*-cache"):
        entry.write_bytes(b"damaged")
    second = subprocess.run(command, capture_output=True, check=True, text=True)
    assert first.stdout == second.stdout and len(first.stdout.split()) > 1, (first, second)
    assert "cache" not in second.stderr, second.stderr
    assert any(entry.read_bytes() != b"damaged" for entry in compiled.glob("*-cache"))


def check_compiler_options() -> None:
    """XLA refuses an option that it has dropped, and a CPU knows those of a GPU too."""
    with paths_for("accelerator"):
        assert Compiled(jax.numpy.square, training=True)(np.float32(3)) == 9


def small_network(with_flax: bool) -> nnet.Flax | nnet.MLP:
    if not with_flax:
        return nnet.MLP(4, [16], 4, key=jax.random.key(0))
    from flax import nnx

    return nnet.Flax(nnx.Linear(4, 4, rngs=nnx.Rngs(0)))


def check_network(with_flax: bool) -> None:
    rows, states = np.eye(4, dtype="f"), np.arange(4)
    model = nnet.Hybrid(small_network(with_flax), rows, states, 4, 0)
    batches, optimizer = [(rows, states)], nnet.optimizer("muon", 0.2)
    _, losses = nnet.fit(model, nnet.frame_loss, optimizer, lambda _: batches * 20, batches, 1, key=jax.random.key(0))
    assert losses[1] < losses[0] / 2, losses


def check_hdf5(folder: Path) -> None:
    with h5py.File(folder / "room.sofa", "w") as file:
        file["Data.IR"] = np.ones((2, 2, 8))
        assert file["Data.IR"][:].sum() == 32


if __name__ == "__main__":
    with_flax = sys.argv[1:] != ["newest"]
    check_versions(sys.argv[1:] == ["floors"], with_flax)
    task = small_task()
    with tempfile.TemporaryDirectory() as folder:
        check_hdf5(Path(folder))
        check_compiler_options()
        check_network(with_flax)
        check_saved_model(task, Path(folder))
        check_damaged_cache(Path(folder))
        check_benchmark(task, Path(folder))
