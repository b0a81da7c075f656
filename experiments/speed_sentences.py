"""`sat` on the clean speech of `libri` against Kaldi's chain, for speed.py.

JAXASR_KALDI is a shell command that trains and tests Kaldi on the same split, lexicon and language model. It prints
`{"wer": {"test": …}, "seconds": {"train": …, "decode test": …}}`. Run alone, this file prints the same for jaxasr.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import jax
from timing import Race, Timing, peak_bytes

from jaxasr import data, scoring, systems


def sat_training() -> Race:
    return _race("train", "from the audio of 3.9 hours to a speaker-adapted model")


def sat_decoding() -> Race:
    return _race("decode test", "from the audio of 45 minutes to words, with fMLLR")


def _race(step: str, work: str) -> Race:
    ours, theirs = _both()
    work += f"; WER {ours['wer']['test']:.1f} against {theirs['wer']['test']:.1f}; a peak of {ours['GiB']:.1f} GiB"
    return Race("Kaldi", work, Timing(None, ours["seconds"][step], ours["seconds"][step]), theirs["seconds"][step])


@functools.cache
def _both() -> list[Any]:
    if not (kaldi := os.environ.get("JAXASR_KALDI")):
        raise SystemExit("set JAXASR_KALDI to the command that runs Kaldi; experiments/speed_sentences.py says how")
    with tempfile.TemporaryDirectory() as cache:
        ours = subprocess.check_output([sys.executable, __file__], env=os.environ | {"JAXASR_CACHE": cache})
    return list(map(json.loads, (ours, subprocess.check_output(kaldi, shell=True))))


def main() -> None:
    """As Kaldi reads WAV files, the audio is decompressed first. Neither's tuning is timed, and compiling is."""
    task, sat = data.libri().for_set("clean"), systems.system("sat")
    for split in "train", "test":
        print(f"{split}: {sum(len(one.clean) for one in task.utterances(split)):,} samples", file=sys.stderr)
    context, start = systems.prepare(task, progress=True), time.perf_counter()
    systems.assemble(context, sat)
    seconds = {"train": time.perf_counter() - start}
    print(f"trained in {seconds['train']:.0f} s", file=sys.stderr)
    best, records = systems.tune(context, sat)
    print(f"tuned: {records}", file=sys.stderr)
    jax.clear_caches()
    start = time.perf_counter()
    (words,) = systems.transcribe(context, [best], task.conditions("test"), "sat")[0].values()
    seconds["decode test"] = time.perf_counter() - start
    references = {one.id: one.words for one in task.utterances("test")}
    wer = 100 - scoring.score(references, dict(zip(references, words, strict=True))).accuracy.value
    print(json.dumps({"wer": {"test": wer}, "seconds": seconds, "GiB": peak_bytes() / 2**30}))


if __name__ == "__main__":
    main()
