"""Time jaxasr's kernels against their peers, on the same workload in the same run.

    python experiments/speed.py [--json] [KERNEL ...]

`ratio` is the peer's time divided by jaxasr's, and each time is the best of a few runs after a warm-up. Every kernel
checks its result before it reports a time. Where matrix products dominate, `roof` is the rate of their operations as a
share of the rate of one large product on this machine. The script needs the `speed` extra. The long jobs run only
when they are named. `demo`, `readme`, `commands` and the eager calls need JAXASR_RELEASE: a Python that has release
4a6c643 installed. speed_sentences.py and speed_text.py say what the races with Kaldi, IRSTLM and jiwer need.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import kaldi_native_fbank as knf
import numpy as np
import soxr
from hmmlearn.hmm import GMMHMM
from other_systems import sphinx_decoder, sphinx_text
from sklearn.mixture import GaussianMixture
from speed_commands import demo, large_corpus, readme, start_up
from speed_enhancers import joint_gmm, nmf_solver, nmf_update, particle_filter
from speed_front_ends import eager_calls
from speed_inference import forward, viterbi
from speed_networks import dnn_train, low_rank, mmi
from speed_sentences import sat_decoding, sat_training
from speed_text import commands, language_model, score, stream
from timing import Race, Timing, product_roof, speech_task, timed

from jaxasr import Frames, benchmark, data, features, hmm, mixtures, scoring, waveform


def gmm() -> Race:
    """Time EM for a diagonal-covariance GMM against scikit-learn."""
    rows, components, dim, iterations = 50_000, 512, 39, 10
    random = np.random.default_rng(0)
    centres = random.normal(0, 0.7, (components, dim))
    x = (centres[random.integers(components, size=rows)] + random.normal(size=(rows, dim))).astype(np.float32)
    weights, means, variances = (
        np.full(components, 1 / components, np.float32),
        x[:components],
        np.ones_like(x[:components]),
    )
    start = mixtures.DiagonalGMM(*map(jnp.asarray, (np.log(weights), means, variances)))
    ours = timed(lambda: mixtures.em.fit(start, x, iterations, floor=1e-6), 3)

    def peer(dtype: type) -> Timing:
        begin = {"weights_init": weights, "means_init": means, "precisions_init": 1 / variances}
        begin = {name: np.asarray(value, dtype) for name, value in begin.items()}
        model = GaussianMixture(components, covariance_type="diag", max_iter=iterations, tol=0, **begin)
        return timed(lambda: model.set_params(init_params="random_from_data").fit(x.astype(dtype)).lower_bound_, 1)

    single, double = peer(np.float32), peer(np.float64)
    theirs = min(single, double, key=lambda timing: timing.seconds)
    np.testing.assert_allclose(ours.result[1][-1], theirs.result, rtol=1e-3)
    work = f"{iterations} EM iterations, {rows} rows, {components} components, {dim} dimensions"
    work += f"; the peer took {single.seconds:.1f} s in float32 and {double.seconds:.1f} s in float64"
    return Race("scikit-learn", work, ours, theirs.seconds, 4 * iterations * rows * components * (2 * dim + 1))


def baum_welch() -> Race:
    """Time Baum-Welch training of a left-to-right GMM-HMM against hmmlearn."""
    utterances, length, states, components, dim, iterations = 240, 200, 16, 8, 39, 2
    random = np.random.default_rng(0)
    means = random.normal(0, 0.5, (states, components, dim))
    x = means[np.arange(length) * states // length, random.integers(components, size=(utterances, length))]
    x = (x + random.normal(size=x.shape)).astype(np.float32)
    weights, loops = np.full((states, components), 1 / components), np.append(np.full(states - 1, 0.9), 1)
    builder = hmm.GraphBuilder(states)
    nodes = [builder.node(state) for state in range(states)]
    for source, target in zip([builder.start, *nodes], nodes, strict=False):
        builder.arc(source, target)
        builder.arc(target, builder.end)  # hmmlearn's paths may end in any state.
    start = hmm.HMM(
        mixtures.DiagonalGMM(jnp.log(weights), jnp.asarray(means), jnp.ones_like(means)), jnp.asarray(loops)
    )
    batches = data.training_batches([Frames(one) for one in x], [builder.build()] * utterances)

    def train() -> Any:
        model = start
        for _ in range(iterations):
            model, objective = hmm.baum_welch.step(model, batches, 1e-3)
        return model, objective * utterances * length

    class Started(GMMHMM):
        def _init(self, *_: Any) -> None:
            """Skip the k-means that hmmlearn runs even when given initial parameters. It is not part of Baum-Welch."""
            self.n_features = dim
            self.startprob_, self.transmat_ = np.eye(states)[0], np.diag(loops) + np.diag(1 - loops[:-1], 1)
            self.weights_, self.means_, self.covars_ = weights.copy(), means.copy(), np.ones_like(means)
            self._init_covar_priors()
            self._fix_priors_shape()

    def peer(implementation: str) -> Timing:
        model = Started(states, components, covariance_type="diag", n_iter=iterations, implementation=implementation)
        return timed(lambda: model.fit(x.reshape(-1, dim), [length] * utterances).monitor_.history[-1], 1)

    ours, theirs = timed(train, 5), min(peer("scaling"), peer("log"), key=lambda timing: timing.seconds)
    np.testing.assert_allclose(ours.result[1], theirs.result, rtol=1e-4)
    work = f"{iterations} iterations, {utterances * length} frames, {states} states of {components} Gaussians"
    return Race("hmmlearn", work, ours, theirs.seconds)


def mfcc() -> Race:
    """Time Kaldi-style MFCC extraction against kaldi-native-fbank."""
    utterances, seconds, rate = 200, 4, 16000
    audio = np.random.default_rng(0).normal(0, 0.05, (utterances, seconds * rate)).astype(np.float32)
    front_end, waveforms = features.mfcc(rate, "kaldi"), [waveform(one, rate) for one in audio]
    options = knf.MfccOptions()
    options.frame_opts.dither = 0
    lists = (audio * 32768).tolist()  # The peer reads lists fastest. The conversion is not timed.

    def peer(samples: list[float]) -> np.ndarray:
        online = knf.OnlineMfcc(options)
        online.accept_waveform(rate, samples)
        online.input_finished()
        return np.array([online.get_frame(index) for index in range(online.num_frames_ready)])

    ours = timed(lambda: [frames.unpadded() for frames in data.map_frames(front_end, waveforms)], 5)
    theirs = timed(lambda: [peer(samples) for samples in lists], 2)
    np.testing.assert_allclose(ours.result, theirs.result, atol=2e-3)
    return Race("kaldi-native-fbank", f"{utterances} clips of {seconds} s at {rate} Hz", ours, theirs.seconds)


def decode() -> Race:
    """Time the recognition of clean digit strings, from audio to words, against pocketsphinx."""
    task = speech_task()
    recognizer, utterances = benchmark.train(task), task.utterances("test")
    decoder = sphinx_decoder()
    # The peer's acoustic model needs 16 kHz audio. The resampling is not timed.
    resampled = [soxr.resample(utterance.clean, task.rate, 16000) for utterance in utterances]
    pcm = [(samples * 32768).astype(np.int16).tobytes() for samples in resampled]

    def peer(raw: bytes) -> list[str]:
        return sphinx_text(decoder, raw).upper().split()

    def transcribe() -> list[list[str]]:
        paths = data.map_frames(recognizer, [utterance.audio for utterance in utterances])
        return [[span.word for span in hmm.word_spans(path, task.vocabulary)] for path in paths]

    def accuracy(timing: Timing) -> float:
        references = [utterance.words for utterance in utterances]
        counts = [scoring.count_errors(*pair) for pair in zip(references, timing.result, strict=True)]
        return scoring.Errors(*np.sum(counts, axis=0)).accuracy

    jax.clear_caches()  # Training has already compiled parts of the recogniser, which would hide that cost.
    ours, theirs = timed(transcribe, 5), timed(lambda: [peer(raw) for raw in pcm], 1)
    np.testing.assert_array_less([30, accuracy(theirs) - 1], [accuracy(theirs), accuracy(ours)])
    work = f"{sum(utterance.seconds for utterance in utterances):.0f} s of clean {task.name} speech"
    return Race(
        "pocketsphinx",
        f"{work}; word accuracy {accuracy(ours):.1f} against {accuracy(theirs):.1f}",
        ours,
        theirs.seconds,
    )


def qgmm() -> Race:
    """Time the likelihoods of q-Gaussian mixtures against those of Gaussian mixtures of the same size."""
    utterances, length, shape = 150, 400, (135, 8, 39)
    random = np.random.default_rng(0)
    frames = [Frames(one) for one in random.normal(size=(utterances, length, shape[2])).astype(np.float32)]
    gaussian = mixtures.DiagonalGMM(
        *map(jnp.asarray, (np.full(shape[:2], -np.log(8)), random.normal(size=shape), np.ones(shape)))
    )
    heavy = mixtures.QGMM.like(gaussian, 1.02)
    ours, theirs = timed(lambda: data.map_frames(heavy, frames), 7), timed(lambda: data.map_frames(gaussian, frames), 7)
    np.testing.assert_allclose(data.map_frames(mixtures.QGMM.like(gaussian, 1), frames), theirs.result, rtol=1e-4)
    work, operations = f"{utterances * length} frames, 135 states of 8 components", 2 * utterances * length * 1080 * 79
    return Race("jaxasr's GMM", work, ours, theirs.seconds, operations)


KERNELS: dict[str, Callable[[], Race]] = {
    "gmm": gmm,
    "baum-welch": baum_welch,
    "forward": forward,
    "forward-pruned": lambda: forward(pruned=True),
    "viterbi": viterbi,
    "mfcc": mfcc,
    "decode": decode,
    "particle-filter": particle_filter,
    "particle-filter-unpruned": lambda: particle_filter(None),
    "nmf-update": nmf_update,
    "nmf": nmf_solver,
    "jgmm": joint_gmm,
    "eigen-jgmm": lambda: joint_gmm(eigen=True),
    "qgmm": qgmm,
    "dnn-train": dnn_train,
    "low-rank": low_rank,
    "mmi": mmi,
    "start-up": start_up,
}
LONG_JOBS: dict[str, Callable[[], Race]] = {
    "demo": demo,
    "readme": readme,
    "eager-mfcc": eager_calls,
    "eager-front-end": lambda: eager_calls("whole"),
    "lm": language_model,
    "score": score,
    "stream": lambda: stream("digits"),
    "stream-english": lambda: stream("english"),
    "commands": commands,
    "large-corpus": large_corpus,
    "sat-training": sat_training,
    "sat-decoding": sat_decoding,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    races, choices = KERNELS | LONG_JOBS, f"{', '.join(KERNELS)} (the default), and {', '.join(LONG_JOBS)}"
    parser.add_argument("kernels", nargs="*", metavar="KERNEL", help=f"any of {choices}")
    parser.add_argument("--json", action="store_true", help="print a JSON list")
    options = parser.parse_args()
    if unknown := set(options.kernels) - set(races):
        parser.error(f"unknown kernel {unknown.pop()}; the choices are {choices}")
    warnings.filterwarnings("ignore", module="sklearn")  # It warns that a fixed number of iterations did not converge.
    rows, roof = [], product_roof()
    for kernel in options.kernels or KERNELS:
        peer, work, ours, peer_seconds, operations = races[kernel]()
        ratio, compiling = peer_seconds / ours.seconds, max(ours.first_seconds - ours.seconds, 0)
        times = {"seconds": ours.seconds, "peer_seconds": peer_seconds, "compile_seconds": compiling}
        share = round(operations / ours.seconds / roof, 2) or None
        rows.append({"kernel": kernel, "peer": peer, "ratio": round(ratio, 2), "roof": share, **times, "work": work})
        work += f"; {share:.0%} of the roof of {roof / 1e9:.0f} GFLOP/s" if share else ""
        line = f"{kernel}: {ratio:.2f} × {peer} ({ours.seconds:.3f} s against {peer_seconds:.2f} s, "
        print(f"{line}after compiling for {compiling:.1f} s; {work})", file=sys.stderr if options.json else sys.stdout)
    if options.json:
        print(json.dumps(rows, indent=2))


if __name__ == "__main__":
    main()
