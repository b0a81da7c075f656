"""A digit model and the speech detector on untidy recordings: other voices, noise, long pauses, and no digits at all.

    python experiments/strangers.py [--split dev] [--no-detection] [MODEL ...]

It prints Markdown tables, with a column for each model. The default is the packaged one. FSDD is new only to a model
from `tools/train_digit_model.py --without-fsdd`, and AN4's test speakers are new to both.
"""

import argparse
import functools
from collections.abc import Callable, Sequence

import numpy as np
import recordings
from studies import markdown

from jaxasr import Frames, data, io, models, scoring, waveform

RATE = 8000
Trial = tuple[Sequence[Sequence[str]], Sequence[Frames]]
Sound = Callable[[np.random.Generator], np.ndarray]


def knock(random: np.random.Generator) -> np.ndarray:
    return 10 ** random.uniform(0.5, 1.7) * np.exp(-30 * np.arange(RATE // 10) / RATE) * random.normal(size=RATE // 10)


def tone(random: np.random.Generator) -> np.ndarray:
    time = np.arange(round(random.uniform(0.2, 1) * RATE)) / RATE
    return 10 ** random.uniform(0, 1) * np.sin(2 * np.pi * random.uniform(300, 2500) * time)


def surrounded(speech: Sequence[Frames], sound: Sound | None) -> list[Frames]:
    """With that sound 0.1 to 1 s before it and after it, or else with up to 12 s of pause. All has a faint hiss."""
    random, results = np.random.default_rng(0), []
    for audio in speech:
        samples = audio.unpadded()
        gaps = [np.zeros(round(RATE * random.uniform(*(0.1, 1) if sound else (2, 12)))) for _ in range(4)]
        sounds = [sound(random) * samples.std() if sound else np.zeros(0) for _ in range(2)]
        before, after = np.r_[gaps[0][: RATE // 2], sounds[0], gaps[1]], np.r_[gaps[2], sounds[1], gaps[3][: RATE // 2]]
        whole = np.r_[before, samples, after]
        results.append(waveform(whole + random.normal(0, 0.004 * samples.std(), len(whole)), RATE))
    return results


@functools.cache
def trials(split: str) -> dict[str, Trial]:
    clips, speech = recordings.fsdd(split), data.digits().utterances(split)
    alone, words = [io.read_audio(path) for path in clips], [[word] for word in clips.values()]
    padded = [waveform(np.pad(one.unpadded(), RATE // 4), RATE) for one in alone]
    found: dict[str, Trial] = {"FSDD's single words": (words, alone)}
    found["FSDD's single words at 10 dB"] = words, recordings.in_noise(padded, split, 10)
    for corpus in "FSDD", "AN4":
        words, audio = map(list, zip(*((one.words, one.audio) for one in speech if one.corpus == corpus), strict=True))
        found[f"{corpus}'s strings"] = words, audio
        found[f"{corpus}'s strings at 10 dB"] = words, recordings.in_noise(audio, split, 10)
    words, audio = [list(one.words) for one in speech], [one.audio for one in speech]
    found["All the strings"] = words, audio
    for name, sound in ("long pauses", None), ("knocks", knock), ("tones", tone):
        found[f"All the strings between {name}"] = words, surrounded(audio, sound)
    return found


@functools.cache
def noise_alone(split: str) -> dict[str, list[Frames]]:
    noises, size = (one.unpadded() for one in recordings.unseen_noises(split, RATE).values()), 5 * RATE
    unseen = [
        waveform(one[start : start + size], RATE) for one in noises for start in range(0, len(one) - size + 1, size)
    ]
    return {"other recordings of ESC-10": recordings.environmental(split, RATE), "unseen noises": unseen}


def accuracy(model: models.Model, references: Sequence[Sequence[str]], audio: Sequence[Frames]) -> scoring.Estimate:
    guesses = [[span.word for span in spans] for spans in model.recognize_all(audio)]
    return recordings.accuracy(references, guesses)


def false_words(model: models.Model, sentences: Sequence[data.Utterance]) -> str:
    """For each hundred words of other speech."""
    heard = sum(map(len, model.recognize_all([one.audio for one in sentences])))
    return f"{100 * heard / sum(len(one.words) for one in sentences):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", default=["digits"])
    parser.add_argument("--split", choices=["dev", "test"], default="test")
    parser.add_argument("--no-detection", action="store_true")
    options = parser.parse_args()
    chosen = [
        model.without_detection() if options.no_detection else model for model in map(models.load, options.models)
    ]
    accuracies = {name: [accuracy(model, *trial) for model in chosen] for name, trial in trials(options.split).items()}
    print(markdown(["Word accuracy (%)", *options.models], accuracies))
    rows = {
        f"Clips with any word, of {len(clips)} of {name}": [
            sum(map(bool, model.recognize_all(clips))) for model in chosen
        ]
        for name, clips in noise_alone(options.split).items()
    }
    read = [one for one in recordings.sentences(options.split, 60) if not set(one.words) & set(chosen[0].vocabulary)]
    other = {"Digits heard in 100 other words": [false_words(model, read) for model in chosen]}
    print(markdown(["With no digits", *options.models], {**rows, **other}))


if __name__ == "__main__":
    main()
