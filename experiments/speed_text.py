"""Language models, scoring, streams and the commands on users' recordings, for speed.py.

JAXASR_TEXT names a large text with a sentence on each line. The `lm` race also needs Debian's package irstlm.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import Race, Timing, speech_task

from jaxasr import io, models, scoring, waveform
from jaxasr.hmm import WordSpan

_JAXASR = sys.executable, "-m", "jaxasr"
# Linux counts a parent's memory in its child's peak, so a small process stands between them.
_MEASURE = """import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10))
sys.exit(os.waitstatus_to_exitcode(status))"""
_JIWER = """import jiwer
found = jiwer.process_words(*([line.partition(" ")[2] for line in open(name)] for name in ("ref.txt", "hyp.txt")))
print([found.substitutions, found.deletions, found.insertions])"""
_COMMANDS = (
    "recognize short.wav",
    "recognize many",
    "recognize long.wav",
    "recognize long.wav --nbest 3",
    "recognize long.wav --stream",
    "recognize short.wav --model english",
    "align short.wav",
    "align long.wav",
    "segments short.wav",
    "segments many",
    "enhance short.wav out.wav",
    "enhance long.wav out.wav",
    "features short.wav out.npy",
    "features many out.ark",
    "mix long.wav short.wav --snr 5 --out out.wav",
    "train many --preset quick --out out.model",
)


class Run(NamedTuple):
    output: str
    seconds: float
    peak_mib: int


def language_model() -> Race:
    """Time `jaxasr lm` against IRSTLM's modified Kneser-Ney, both keeping every trigram and writing an ARPA file."""
    sentences = _sentences()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "text").write_text("".join(f"<s> {' '.join(words)} </s>\n" for words in sentences))
        ours = _best_run([*_JAXASR, "lm", "text", "--out", "ours.arpa", "--force"], folder)
        theirs = _best_run(["irstlm", "tlm", "-tr=text", "-n=3", "-lm=ikn", "-ps=no", "-o=theirs.arpa"], folder)
        model, peer = (io.read_arpa(Path(folder, f"{name}.arpa")) for name in ("ours", "theirs"))
    np.testing.assert_allclose(len(model.table), len(peer.table), atol=5)  # The peer has n-grams of several <s>.
    np.testing.assert_allclose(model.perplexity(sentences[::100]), peer.perplexity(sentences[::100]), rtol=0.05)
    work = f"{sum(map(len, sentences)):,} words give {len(model.table):,} n-grams; "
    work += f"peaks of {ours.peak_mib} and {theirs.peak_mib} MiB"
    return Race("IRSTLM", work, Timing(None, ours.seconds, ours.seconds), theirs.seconds)


def score() -> Race:
    """Time `jaxasr score`, with its interval and its confusions, against a script that prints jiwer's counts."""
    random, references = np.random.default_rng(0), list(itertools.islice(itertools.cycle(_sentences()), 100_000))
    spoken = list(itertools.chain(*references))
    guesses = (spoken[place] for place in random.integers(len(spoken), size=len(spoken)).tolist())
    fates = iter(random.choice(4, len(spoken), p=[0.87, 0.08, 0.03, 0.02]).tolist())

    def recognized(word: str) -> str:
        return (word, guess := next(guesses), "", f"{word} {guess}")[next(fates)]

    with tempfile.TemporaryDirectory() as folder:
        for name, spelled in ("ref.txt", str), ("hyp.txt", recognized):
            rows = ((str(key), " ".join(map(spelled, words)).split()) for key, words in enumerate(references))
            Path(folder, name).write_text(io.text.table_text(rows))
        ours = _best_run([*_JAXASR, "score", "ref.txt", "hyp.txt"], folder)
        theirs = _best_run([sys.executable, "-c", _JIWER], folder)
    counts = "{} substitutions, {} deletions, {} insertions".format(*json.loads(theirs.output))
    np.testing.assert_equal(ours.output.splitlines()[1].partition(", ")[2], counts)
    work = f"100,000 utterances of {len(spoken):,} words"
    return Race("jiwer", work, Timing(None, ours.seconds, ours.seconds), theirs.seconds)


def stream(name: str = "digits", minutes_fed: float = 10) -> Race:
    """Time a chunk of 0.16 s after eight hours against one of a new stream. The two take turns.

    No words are taken from the stream, so each chunk returns them all. Feeding it all 480 minutes takes a quarter of an
    hour, so by default it is fed for less, and its words are then copied until they are as many.
    """
    utterances = speech_task().utterances("test")[:20]
    model, rate, speech = models.load(name), utterances[0].rate, np.concatenate([one.clean for one in utterances])
    old, new, chunk = model.stream(rate), model.stream(rate), round(0.16 * rate)
    counts = [len(old.feed(speech)) for _ in range(round(minutes_fed * 60 * rate / len(speech)))]
    np.testing.assert_allclose(counts[-1], len(counts) * counts[0], rtol=0.2)
    copies = range(round(480 / minutes_fed))
    old._settled = [WordSpan(word, start + copy, end + copy) for copy in copies for word, start, end in old._settled]

    def seconds(fed: models.Stream, samples: np.ndarray) -> float:
        start = time.perf_counter()
        fed.feed(samples)
        return time.perf_counter() - start

    chunks = np.split(speech[: 60 * chunk], 60)
    late, first = np.median([[seconds(old, samples), seconds(new, samples)] for samples in chunks], 0)
    work = f"{name}: with eight hours' {len(old.finish()):,} words, from {minutes_fed:g} minutes of audio, "
    work += f"a chunk takes {late / first:.2f} times as long"
    return Race("a new stream", work, Timing(None, late, late), first)


def commands(lines: Sequence[str] = _COMMANDS) -> Race:
    """Time each command against the release in JAXASR_RELEASE, with an empty cache and then again. Print a table."""
    pythons, rows = (sys.executable, _variable("JAXASR_RELEASE", "a Python that has the last release installed")), []
    with tempfile.TemporaryDirectory() as folder:
        _write_recordings(Path(folder))
        for line in lines:
            runs = []
            for python in pythons:
                with tempfile.TemporaryDirectory() as cache:
                    for _ in range(2):
                        runs.append(_run([python, "-m", "jaxasr", *line.split()], folder, cache))
                        for output in Path(folder).glob("out.*"):  # The release has no --force.
                            output.unlink()
            if line.startswith(("recognize", "segments")):
                errors = scoring.count_errors(*(run.output.split()[-2000:] for run in runs[1::2]))
                np.testing.assert_array_less(95, errors.accuracy, f"{line} prints something else than the release")
            rows.append([run.seconds for run in runs])
            print("{}: {:.1f} s and then {:.1f}, against {:.1f} and {:.1f}".format(line, *rows[-1]), file=sys.stderr)
    first, again, their_first, their_again = np.sum(rows, 0)
    work = f"{len(lines)} commands; with empty caches they take {first:.0f} s against {their_first:.0f}"
    return Race("the release", work, Timing(None, again, first), their_again)


def _write_recordings(folder: Path) -> None:
    """One utterance, a corpus of 80, and 30 joined in one recording, each with its transcript."""
    utterances = speech_task().utterances("train")[:80]
    groups = {"short": utterances[:1], "long": utterances[:30]} | {f"many/{one.id}": [one] for one in utterances}
    for name, group in groups.items():
        io.write_audio(folder / f"{name}.wav", waveform(np.concatenate([one.clean for one in group]), group[0].rate))
        (folder / f"{name}.txt").write_text(" ".join(word for one in group for word in one.words))


def _sentences() -> list[tuple[str, ...]]:
    path = _variable("JAXASR_TEXT", "a text of about 3 million words, with a sentence on each line")
    return [io.text.split_words(line) for _, line in io.text.numbered_lines(path)]


def _variable(name: str, meaning: str) -> str:
    if not (value := os.environ.get(name)):
        raise SystemExit(f"set {name} to {meaning}")
    return value


def _best_run(command: Sequence[str], folder: str) -> Run:
    return min((_run(command, folder, folder) for _ in range(2)), key=lambda run: run.seconds)


def _run(command: Sequence[str], folder: str, cache: str) -> Run:
    start, environment = time.perf_counter(), os.environ | {"JAXASR_CACHE": cache}
    done = subprocess.run([sys.executable, "-c", _MEASURE, *command], cwd=folder, env=environment, capture_output=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed: {done.stderr.decode()}")
    output, _, peak = done.stdout.decode().rstrip().rpartition("\n")
    return Run(output, time.perf_counter() - start, int(peak))
