"""Front ends that are called outside `jit`, for speed.py. JAXASR_RELEASE names a Python that has the release."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from timing import Race, Timing

from jaxasr import chain, enhance, features, mixtures, waveform

RATE = 8000


def eager_calls(kind: str = "mfcc", calls: int = 100) -> Race:
    """Time `front_end(audio)` on different lengths against the release, in new processes and with compilation.

    The front end is `mfcc`, or `whole`: spectral subtraction, VTS, MFCCs, mean normalisation and deltas.
    """
    if not (release := os.environ.get("JAXASR_RELEASE")):
        raise SystemExit("set JAXASR_RELEASE to the Python of an environment that has the release installed")
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for python in sys.executable, release:
            subprocess.run([python, Path(__file__).resolve(), kind, str(calls), "run.npz"], cwd=folder, check=True)
            runs.append(dict(np.load(Path(folder, "run.npz"))))
    ours, theirs = runs
    np.testing.assert_allclose(ours["values"], theirs["values"], atol=2e-3)
    work, seconds = f"{calls} calls of the {kind} front end on clips of 1 to 10 s", float(ours["seconds"])
    return Race("the release", work, Timing(None, seconds, seconds), float(theirs["seconds"]))


def _call(kind: str, calls: int, path: str) -> None:
    random, front_end = np.random.default_rng(0), features.mfcc(RATE, power=True)
    if kind == "whole":
        means = jnp.asarray(random.normal(16, 2, (256, 23)))
        speech = mixtures.DiagonalGMM(jnp.full(256, -np.log(256)), means, jnp.ones_like(means))
        spectrum, log_mel, cepstra = front_end[:2], front_end[2:4], front_end[4]
        enhanced = chain(spectrum, enhance.SpectralSubtraction(), log_mel, enhance.VTS(speech))
        front_end = chain(enhanced, cepstra, features.Normalize(), features.Deltas())
    lengths = random.choice(np.arange(RATE, 10 * RATE), calls, replace=False)
    clips = [waveform(np.float32(random.normal(0, 0.05, length)), RATE) for length in lengths]
    start = time.perf_counter()
    values = [np.asarray(front_end(clip).values) for clip in clips]
    np.savez(path, seconds=time.perf_counter() - start, values=np.concatenate(values))


if __name__ == "__main__":
    _call(sys.argv[1], int(sys.argv[2]), sys.argv[3])
