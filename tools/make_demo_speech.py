"""Make the synthetic speech that `jaxasr demo` runs on. Needs espeak-ng (the packaged files came from 1.51)."""

import io
import json
import subprocess
from pathlib import Path

import numpy as np
import soundfile
import soxr

from jaxasr.data._tasks.digits import RATE, VOCABULARY

TARGET = Path(__file__).parent.parent / "jaxasr" / "data" / "synthetic_digits"
ACCENTS = ("en-us", "en-gb-x-rp", "en-029", "en-gb-scotland")
VARIANTS = (
    *("m1", "m2", "m3", "m4", "m5", "m6", "m7", "m8", "f1", "f2", "f3", "f4", "f5", "klatt", "klatt2", "klatt3"),
    *("Alex", "Alicia", "Andrea", "Andy", "Annie", "Denis", "Gene", "Henrique", "Hugo", "Jacky", "Lee", "Mario"),
    *("Michael", "Mike", "adam", "anika", "antonio", "aunty", "belinda", "benjamin", "boris", "caleb", "david"),
    *("ed", "edward", "grandma", "grandpa", "gustave", "iven", "john", "linda", "max", "michel", "miguel"),
)
WORDS = VOCABULARY * 3


def speak(word: str, voice: str, random: np.random.Generator) -> np.ndarray:
    speed, pitch = random.integers(135, 195), random.integers(30, 70)
    command = ["espeak-ng", "--stdout", "-v", voice, "-s", str(speed), "-p", str(pitch), word.lower()]
    samples, rate = soundfile.read(io.BytesIO(subprocess.run(command, check=True, capture_output=True).stdout))
    samples = soxr.resample(samples, rate, RATE)
    audible = np.flatnonzero(np.abs(samples) > 0.01 * np.abs(samples).max())
    return 0.5 * samples[audible[0] : audible[-1] + 1]


def main() -> None:
    random = np.random.default_rng(0)
    lengths = {}
    with soundfile.SoundFile(TARGET.with_suffix(".ogg"), "w", RATE, 1, "VORBIS", compression_level=0.9) as file:
        for index, variant in enumerate(VARIANTS):
            clips = [speak(word, f"{ACCENTS[index % len(ACCENTS)]}+{variant}", random) for word in WORDS]
            file.write(np.concatenate(clips))
            lengths[f"voice{index:02}"] = [len(clip) for clip in clips]
    TARGET.with_suffix(".json").write_text(json.dumps({"words": WORDS, "lengths": lengths}) + "\n")


if __name__ == "__main__":
    main()
