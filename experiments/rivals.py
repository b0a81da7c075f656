"""Other people's recognisers and enhancers beside ours, on the digits task.

    pip install ".[peers]" && python experiments/rivals.py [--preset P] [STUDY ...]

It prints Markdown tables of word accuracy. Whisper writes 0 for ZERO and for OH, so the two count as one word for every
system. Each noisy condition has one in ten of the utterances. For CPU times, pin the script to one core.
"""

import dataclasses
import functools
import importlib.resources
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import other_systems
from studies import markdown, run_studies

from jaxasr import benchmark, data, models, systems, waveform
from jaxasr.systems import Stage, System

ROTATION, OURS, IN_NOISE = 10, ["baseline", "vts-neural", "tdnn", "best"], ["B", "N"]
LONGEST = 10  # The words of the longest training string.

TINY = System.from_recognizer("whisper-tiny", functools.partial(other_systems.whisper, "tiny"), version=1)
BASE = System.from_recognizer("whisper-base", functools.partial(other_systems.whisper, "base"), version=1)
SPHINX = System.from_recognizer("pocketsphinx", other_systems.pocketsphinx, version=1)
RNNOISE = System.from_enhancer("rnnoise", other_systems.rnnoise, version=1)
NOISEREDUCE = System.from_enhancer("noisereduce", other_systems.noisereduce, version=1)


def table(task: data.Task, preset: str, out: Path) -> None:
    """Tabulate accuracy, size and CPU time. The outside enhancers are followed by the baseline's recogniser."""
    ours = benchmark.run(task, OURS, preset=preset)
    theirs = benchmark.run(task, [NOISEREDUCE, RNNOISE, SPHINX, TINY, BASE], preset=_rotated(preset))
    results, rows = _as_scored(_beside(theirs, ours)), {}
    for name, record in (ours.run["systems"] | theirs.run["systems"]).items():
        accuracies = [results.accuracy(name, test_set) for test_set in results.sets]
        cost = 60 * record["test_seconds"] / record["audio_seconds"]
        rows[f"`{name}`"] = [*accuracies, f"{_bytes(name, record['parameters']) / 1e6:.1f}", f"{cost:.2g}"]
    print(markdown(["System", *results.sets, "Size (MB)", "CPU time (s a minute)"], rows))
    for corpus in "AN4", "FSDD":
        for name in BASE.name, "best":
            figures = (f"{test_set} {results.accuracy(name, test_set, corpus=corpus)}" for test_set in results.sets)
            print(f"{name} on {corpus}'s speakers: {', '.join(figures)}")


def enhanced_whisper(task: data.Task, preset: str, out: Path) -> None:
    """Compare Whisper after our enhancers with Whisper alone."""
    tracked = systems.up_to_log_mel(benchmark.train(task, "vts-neural", preset=preset).front_end)[-1]
    neural = System("vts-neural", stages=[Stage("log-mel", lambda context: tracked)])  # As trained for the whole task.
    enhanced = [System.from_enhancer("jaxasr-enhance", _packaged_enhancer) + BASE, neural + BASE]
    results, rows = _as_scored(benchmark.run(task, [BASE, *enhanced], sets=IN_NOISE, preset=_rotated(preset))), {}
    for name in results.systems[1:]:
        accuracies = [results.accuracy(name, test_set) for test_set in IN_NOISE]
        rows[f"`{name}`"] = [*accuracies, results.error_reduction(name, BASE.name, IN_NOISE)]
    print(markdown(["System", *IN_NOISE, f"Relative WER reduction against `{BASE.name}` (%)"], rows))


def _packaged_enhancer(samples: np.ndarray, rate: int) -> np.ndarray:
    return models.enhanced(waveform(samples, rate)).unpadded()


def _rotated(preset: str) -> systems.Settings:
    return systems.preset_settings(preset).changed({"run.rotation": ROTATION})


def _beside(part: benchmark.Results, whole: benchmark.Results) -> benchmark.Results:
    """The systems of both runs, on the utterances that the smaller one has."""
    places = {one.id: place for place, one in enumerate(whole.references)}
    ours = {
        name: {where: [said[where][places[one.id]] for one in part._references(where)] for where in said}
        for name, said in whole.hypotheses.items()
    }
    return dataclasses.replace(part, hypotheses={**ours, **part.hypotheses})


def _as_scored(results: benchmark.Results) -> benchmark.Results:
    def merged(words: Sequence[str]) -> tuple[str, ...]:
        return tuple("ZERO" if word == "OH" else word for word in words)

    def relabelled(utterances: Sequence[data.Utterance]) -> list[data.Utterance]:
        return [dataclasses.replace(one, words=merged(one.words)) for one in utterances]

    hypotheses = {
        name: {
            where: [merged(_without_a_loop(words) if "whisper" in name else words) for words in said[where]]
            for where in said
        }
        for name, said in results.hypotheses.items()
    }
    recorded = {where: relabelled(results._references(where)) for where in results.conditions}
    return dataclasses.replace(results, hypotheses=hypotheses, _recorded=recorded)


def _without_a_loop(words: Sequence[str]) -> Sequence[str]:
    """Greedy search sends Whisper round in circles, which its own decoder would notice. One turn is kept."""

    def first_turn(period: int) -> Sequence[str]:
        end = len(words)
        while end > period and words[end - 1] == words[end - 1 - period]:
            end -= 1
        return words[:end]

    return min(map(first_turn, range(1, 6)), key=len) if len(words) > LONGEST else words


def _bytes(name: str, parameters: int | None) -> int:
    """Four for each parameter. For RNNoise and pocketsphinx, the size of the files that hold theirs."""
    if name in (TINY.name, BASE.name):
        parameters = other_systems.whisper_model(name.removeprefix("whisper-"))[1].num_parameters()
    package, pattern = {
        SPHINX.name: ("pocketsphinx", "model/en-us/en-us/*"),
        RNNOISE.name: ("pyrnnoise", "*rnnoise.[sd]*"),
    }.get(name, (None, ""))
    files = Path(str(importlib.resources.files(package))).glob(pattern) if package else ()
    return 4 * (parameters or 0) + sum(file.stat().st_size for file in files)


if __name__ == "__main__":
    run_studies(__doc__, [table, enhanced_whisper])
