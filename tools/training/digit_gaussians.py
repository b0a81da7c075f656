"""The digit model's GMM recogniser, and the parts that its enhancers learn. `Model.with_system` uses both."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.signal
import soxr

from jaxasr import benchmark, data, features, models, systems
from jaxasr.core._sampling import seeded
from jaxasr.data import conditioned

RATE = 8000
COPIES = {"AN4": 12, "FSDD": 2, "synthetic": 2}  # AN4 has ten times the speakers, and a quarter of the words.
SINGLES, NOISES = 2400, 150
SIZES = {"gmm.components": 16, "gmm.iterations": 3, "gmm.variance_floor": 0.1, "run.speeds": (), "run.search": False}
PRESET = systems.Settings("digits", SIZES)
SYSTEM = systems.System(
    "digits", stages=[systems.Stage("normalized", lambda context: features.SpeechNormalize())], retrain=True
)
KEPT_TRANSITIONS = 96  # Of each row. They hold 99% of its probability.
STOCKED = ["nmf-plus", "nmf", "nmf-gmm", "nmf-hard", "jgmm", "eigen-jgmm", "splice", "eigen-splice", "nmn-splice"]


def single_words(task: data.Task, speech: Sequence[data.Utterance]) -> list[data.Utterance]:
    """Each word alone, cut at the baseline's alignment."""
    aligner, words = benchmark.train(task), []
    for each in speech:
        for index, span in enumerate(aligner.align(each.audio, each.words)):
            samples = each.clean[max(int(span.start * RATE) - 80, 0) : int(span.end * RATE) + 200]
            words.append(dataclasses.replace(each, id=f"{each.id}-{index}", words=(span.word,), clean=samples))
    return words


def in_a_room(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A synthetic response: the direct sound, and a tail of noise that decays."""
    seconds = random.uniform(0.1, 0.6)
    tail = random.normal(size=int(seconds * RATE)) * np.logspace(0, -3, int(seconds * RATE))
    tail[: RATE // 200] = 0
    tail *= 10 ** (-random.uniform(0, 15) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return np.asarray(scipy.signal.fftconvolve(samples, tail)[: len(samples)])


def coloured(samples: np.ndarray, random: np.random.Generator, depth: float) -> np.ndarray:
    """Through a random smooth response of about `depth` dB."""
    gains = 10 ** (random.normal(0, depth, 7) / 20)
    taps = scipy.signal.firwin2(65, [0, 200, 500, 1000, 2000, 3000, 4000], gains, fs=RATE)
    return np.asarray(scipy.signal.fftconvolve(samples, taps, "same"))


def augmented(each: data.Utterance, copy: int, task: data.Task, split: str) -> data.Utterance:
    random = seeded(0, "augmentation", each.id, str(copy))
    # Resampling moves the formants as another vocal tract would. FSDD's speakers are all men.
    speed = random.uniform(0.9, 1.2) if each.corpus == "FSDD" else random.uniform(0.87, 1.13)
    samples = soxr.resample(each.clean, RATE * speed, RATE)
    level = float(np.sqrt(np.mean(samples[np.abs(samples) > 0] ** 2)))
    samples = np.pad(samples, (random.exponential(0.25 * RATE, 2) * (random.random() < 0.6)).astype(int))
    samples = in_a_room(samples, random) if random.random() < 0.3 else samples
    if random.random() < 0.65:
        noise = some_noise(len(samples), random, task, split)
        samples = samples + noise * level / (noise.std() + 1e-9) * 10 ** (-random.uniform(3, 28) / 20)
    samples = conditioned(coloured(samples, random, 4), RATE)
    return dataclasses.replace(each, id=f"{each.id}-{copy}", clean=samples / max(np.abs(samples).max(), 1))


def some_noise(length: int, random: np.random.Generator, task: data.Task, split: str) -> np.ndarray:
    if random.random() < 0.65:
        noise = task._noises[split, random.choice(task.sets["A"])].draw(random, length)
    else:
        noise = scipy.signal.lfilter([1], [1, -random.choice([0, 0.8, 0.95, 0.99])], random.normal(size=length))
    return coloured(noise, random, 6)


def noise_alone(index: int, task: data.Task) -> data.Utterance:
    samples = conditioned(some_noise(int(1.9 * RATE), seeded(0, "noise", str(index)), task, "train"), RATE)
    return data.Utterance(f"noise-{index}", "", "noise", (), RATE, samples)


def train(task: data.Task) -> models.Model:
    """Other copies of the development utterances, in development noise, choose the insertion penalty."""
    strings = task.utterances("train") + task.utterances("dev")
    strings += [dataclasses.replace(each, corpus="synthetic") for each in data.synthetic_digits().utterances("train")]
    singles = single_words(task, task.utterances("train"))
    chances = np.array([COPIES[each.corpus] for each in singles], float)
    chosen = np.random.default_rng(0).choice(len(singles), SINGLES, p=chances / chances.sum())
    speech = [augmented(each, copy, task, "train") for each in strings for copy in range(COPIES[each.corpus])]
    speech += [augmented(singles[index], copy, task, "train") for copy, index in enumerate(chosen)]
    speech += [noise_alone(index, task) for index in range(NOISES)]
    dev = task.utterances("dev")
    dev = [augmented(each, -1 - copy, task, "dev") for each in dev for copy in range(COPIES[each.corpus] // 2)]
    own = dataclasses.replace(task, sets={}, _speech={"train": speech, "dev": dev, "test": dev})
    return models.train(own, SYSTEM, preset=PRESET.changed({"speech.components": 1}))


def with_parts(model: models.Model, task: data.Task) -> models.Model:
    """The enhancers learn from speech that is really clean, at the benchmark's sizes."""
    parts = systems.learn_parts(systems.prepare(task, progress=True), systems.Pipeline(model.recognizer), STOCKED)
    record = {**model.record, "preset": systems.describe({"name": PRESET.name} | PRESET.values)}
    return dataclasses.replace(model, record=record, _parts=list(map(compact, parts)))


def compact(part: dict[str, Any]) -> dict[str, Any]:
    if part["kind"] == "transitions":
        columns = np.argsort(-(rows := np.asarray(part["value"])), axis=1)[:, :KEPT_TRANSITIONS]
        probabilities = np.take_along_axis(rows, columns, 1).astype(np.float16)
        return part | {"value": {"columns": columns.astype(np.int16), "probabilities": probabilities}}
    return part | {"enhancers": [type(stage).__name__ for stage in part["enhancers"]]}  # Their arrays are parts too.
