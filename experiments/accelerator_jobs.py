"""What accelerator.py runs in each process: `python accelerator_jobs.py full|tiny JOB [ARGUMENT ...]` prints JSON.

The kernels have the sizes of speed.py's. Their inputs are drawn by NumPy, so that every device is given the same bits.
"""

import dataclasses
import functools
import hashlib
import itertools
import json
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from timing import speech_task, timed

from jaxasr import Frames, benchmark, data, features, hmm, io, mixtures, nnet, recipes, systems, waveform
from jaxasr.enhance import nmf, particles

TINY_SETTINGS = {
    **{"run.utterances": 4, "learning.seconds": 20, "gmm.states_per_word": 8, "gmm.components": 1, "gmm.iterations": 2},
    **{"speech.components": 8, "stereo.components": 2, "nmf.bases": 4, "nmf.updates": 2, "qgmm.step": 0.04},
    **{"dnn.hidden_layers": 1, "dnn.round_frames": 5000, "dnn.rounds": 1, "tdnn.round_frames": 5000, "tdnn.rounds": 1},
}
RANDOM = np.random.default_rng(0)


class Kernel(NamedTuple):
    """What is timed, what it is, and the numbers of its result that are compared."""

    run: Callable[[], Any]
    work: str
    compared: Callable[[Any], Any] = lambda result: result


def survey(tiny: bool, file: str) -> dict[str, Any]:
    """Name the devices, see whether the recordings are there, and write a short file to recognise."""
    task = data.synthetic_digits() if tiny else speech_task()
    io.write_audio(file, task.utterances("test")[0].audio)
    devices = f"{jax.device_count()} × {jax.devices()[0].device_kind}"
    return {"devices": devices, "jax": jax.__version__, "recorded": task.name == "digits", "file": file}


def run_systems(tiny: bool, names: str, preset: str, out: str) -> None:
    task, settings = data.synthetic_digits(), systems.PRESETS[preset]
    if tiny:
        short = {split: [one for one in speech if one.seconds < 2] for split, speech in task._speech.items()}
        task = dataclasses.replace(task, _speech=short, sets={"A": task.sets["A"][-1:]})
        settings = systems.PRESETS["quick"].changed(TINY_SETTINGS)
    benchmark.run(task, names, out, sets="A" if preset == "quick" else None, preset=settings, progress=False)


def digests(tiny: bool) -> dict[str, str]:
    """Train a model by each kind of update, and give a digest of its bits."""
    sounds = {word: RANDOM.normal(size=(4, 13)) for word in "ABC"}
    transcripts = [RANDOM.choice(list(sounds), 3).tolist() for _ in range(12 if tiny else 200)]
    means = [np.pad(np.vstack([sounds[word] for word in words]), [(1, 1), (0, 0)]) for words in transcripts]
    speech = recipes.speech([RANDOM.normal(np.repeat(one, 10, 0)).astype("f") for one in means], transcripts)
    gaussians = recipes.whole_words(speech, states_per_word=4, components=1 if tiny else 2, iterations=2)
    speech = recipes.labelled(speech, gaussians)
    network = recipes.dnn(speech, speech, gaussians, hidden_layers=1, outputs=64, rounds=2, patience=None)
    trained = {
        "Baum-Welch": gaussians,
        "extended Baum-Welch": recipes.gmm_mmi(speech, gaussians, rounds=1),
        "cross-entropy": network,
        "a network's MMI": recipes.dnn_mmi(speech, speech, network, rounds=1, patience=None),
    }
    return {name: hashlib.sha256(_flat(model.hmm).tobytes()).hexdigest() for name, model in trained.items()}


def gmm(tiny: bool) -> Kernel:
    count, components = (500, 4) if tiny else (50_000, 512)
    centres = 0.7 * _normal(components, 39)
    rows = centres[RANDOM.integers(components, size=count)] + _normal(count, 39)
    start, rows = _mixture(rows[:components]), jax.device_put(rows)
    work = f"10 EM iterations, {count} rows, {components} components"
    return Kernel(lambda: mixtures.em.fit(start, rows, 10, floor=1e-6), work, lambda fitted: fitted[1] - fitted[1][0])


def baum_welch(tiny: bool) -> Kernel:
    count, words = 4 if tiny else 240, hmm.WholeWords(("A",), 13)
    means = 0.5 * _normal(words.num_states, 8, 39)
    rows = means[np.arange(200) * len(means) // 200, RANDOM.integers(8, size=(count, 200))] + _normal(count, 200, 39)
    start = hmm.HMM(_mixture(means), jnp.full(len(means), 0.9))
    batches = data.training_batches(list(map(Frames, rows)), [words.transcript(["A"])] * count)
    work = f"2 iterations, {200 * count} frames, {len(means)} states of 8 Gaussians"
    return Kernel(lambda: hmm.baum_welch.fit(start, batches, 2, 1e-3)[0], work, lambda model: model.emissions.means)


def viterbi(tiny: bool) -> Kernel:
    count, words = 2 if tiny else 64, hmm.WholeWords(tuple("ABCDEFGHIJK"), 12)
    loop = jax.device_put(words.loop().with_self_loops(jnp.full(words.num_states, 0.6)))
    tables, search = jax.device_put(_normal(count, 400, words.num_states)), jax.jit(jax.vmap(hmm.viterbi, (None, 0)))

    def along_the_paths(paths: hmm.Path) -> Any:
        """A near tie may be broken either way, and hardly changes this sum."""
        return np.take_along_axis(np.asarray(tables), np.asarray(paths.states)[..., None], 2).sum()

    return Kernel(lambda: search(loop, tables), f"{count} utterances of 400 frames, 11 words", along_the_paths)


def mfcc(tiny: bool) -> Kernel:
    clips = [waveform(0.05 * _normal(64_000), 16_000) for _ in range(2 if tiny else 200)]
    run = functools.partial(data.map_frames, features.mfcc(16_000, "kaldi"), clips)
    return Kernel(run, f"{len(clips)} clips of 4 s at 16 kHz", lambda cepstra: cepstra[-1].unpadded())


def nmf_update(tiny: bool) -> Kernel:
    count = 20 if tiny else 16_000
    windows, bases = (jnp.asarray(RANDOM.standard_exponential((size, 456), "f")) for size in (300, count))
    run = functools.partial(eqx.filter_jit(nmf.plain), nmf.Problem(windows, bases, jnp.ones((2, 456)), pull=1), 10)
    return Kernel(run, f"10 updates, 300 windows, 456 × {count}", lambda solved: solved[1][1:])


def particle_filter(tiny: bool) -> Kernel:
    count, components = (2, 8) if tiny else (8, 512)
    means = 10 + 3 * _normal(components, 23)
    clean = means[RANDOM.integers(components, size=(count, 250))] + _normal(count, 250, 23)
    clean[:, :20] = 0
    noisy = [Frames(rows, domain="log-mel") for rows in np.logaddexp(clean, 9 + 0.2 * _normal(*clean.shape))]
    enhancer = particles.ParticleFilter(_mixture(means), dynamics=particles.polyak, prune=None)

    def squared_error(enhanced: list[Frames]) -> Any:
        return np.square([frames.unpadded() for frames in enhanced] - clean)[:, 20:].mean()

    run = functools.partial(data.map_frames, enhancer, noisy, jax.random.split(jax.random.key(0), count))
    return Kernel(run, f"{2.5 * count:.0f} s of audio, 50 particles, {components} Gaussians", squared_error)


def dnn_train(tiny: bool) -> Kernel:
    steps, (model, rows, states) = 4 if tiny else 200, _network(tiny, 360, context=0)
    batches = list(zip(np.split(rows, 200), np.split(states, 200), strict=True))[:steps]

    def train() -> Any:
        falling, sgd = itertools.count(0, -1), nnet.optimizer("sgd", 0.5)
        arguments = model, nnet.frame_loss, sgd, lambda _: batches, lambda _: next(falling), 1
        return nnet.fit(*arguments, key=jax.random.key(0))[0]

    def bias_change(trained: nnet.Hybrid) -> Any:
        return trained.network.layers[-1].bias - model.network.layers[-1].bias

    return Kernel(train, f"{steps} SGD steps on 128 frames, {nnet.count_parameters(model)} weights", bias_change)


def low_rank(tiny: bool) -> Kernel:
    model, rows, _ = _network(tiny, 40, context=4)
    rank, utterances = 4 if tiny else 160, list(map(Frames, np.split(rows, 64)))
    run = functools.partial(data.map_frames, nnet.factorize(model, {-1: rank}), utterances)
    return Kernel(run, f"{len(rows)} frames, the last layer at rank {rank}", lambda tables: tables[-1][:10])


def timed_kernel(build: Callable[[bool], Kernel], tiny: bool) -> tuple[list[float], float, float, str]:
    kernel = build(tiny)
    timing = timed(kernel.run, 2)
    return _flat(kernel.compared(timing.result)).tolist(), timing.first_seconds, timing.seconds, kernel.work


def _normal(*shape: int) -> np.ndarray:
    return RANDOM.standard_normal(shape, np.float32)


def _mixture(means: np.ndarray) -> mixtures.DiagonalGMM:
    arrays = np.full(means.shape[:-1], -np.log(means.shape[-2])), means, np.ones_like(means)
    return mixtures.DiagonalGMM(*map(jnp.asarray, arrays))


def _network(tiny: bool, dim: int, context: int) -> tuple[nnet.Hybrid, np.ndarray, np.ndarray]:
    """The network of the paper on low-rank DNNs, with frames and states for it."""
    width, states, outputs = (16, 10, 40) if tiny else (331, 1989, 8000)
    rows, labels = _normal(25_600, dim), RANDOM.integers(states, size=25_600, dtype=np.int32)
    network = nnet.MLP(360, [width] * 3, states, key=jax.random.key(0), outputs=outputs)
    return nnet.Hybrid(network, rows, labels, states, context), rows, labels


def _flat(tree: Any) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


KERNELS = {
    "gmm": gmm,
    "baum-welch": baum_welch,
    "viterbi": viterbi,
    "mfcc": mfcc,
    "nmf-update": nmf_update,
    "particle-filter-unpruned": particle_filter,
    "dnn-train": dnn_train,
    "low-rank": low_rank,
}
JOBS: dict[str, Callable[..., Any]] = {"survey": survey, "systems": run_systems, "digests": digests}
JOBS |= {name: functools.partial(timed_kernel, build) for name, build in KERNELS.items()}

if __name__ == "__main__":
    size, job, *arguments = sys.argv[1:]
    print(json.dumps(JOBS[job](size == "tiny", *arguments)))
