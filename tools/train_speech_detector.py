"""Train the packaged speech detector, and write jaxasr/models/speech-detector.safetensors.

It needs what train_digit_model.py needs. docs/speech-detector.md is its card.
"""

from collections.abc import Iterator

import jax
import numpy as np
import optax
import scipy.ndimage
from training import noises, scenes
from training.corpora import NARROW
from training.digit_speech import excerpt
from training.keeping import save_packaged
from training.labels import HOP, PAUSE
from training.loop import descend

from jaxasr import Frames, enhance, nnet
from jaxasr.core._sampling import seeded
from jaxasr.enhance._short_time import HOP_SECONDS, analysed

BATCH_FRAMES, LENGTHS = 3840, (48, 96, 240, 480, 480)  # In frames of 10 ms.
SHARES = {
    ("LibriSpeech", "other"): 40,
    ("AN4", "other"): 15,
    ("AN4", "digits"): 10,
    ("FSDD", "digits"): 15,
    ("synthetic", "digits"): 12,
    ("synthetic", "other"): 8,
}


def example(random: np.random.Generator, frames: int, cries: float) -> tuple[np.ndarray, np.ndarray]:
    scene, pause = scenes.nothing(0), frames * random.choice([0.03, 0.3, 0.6])
    if (chance := random.random()) < 0.25:
        scene = scenes.nothing(frames)
    if chance < cries:
        scene = scene._replace(samples=noises.voiced(random, frames * HOP, NARROW))
    while len(scene.states) < frames:
        scene = scenes.joined([scene, excerpt(random, SHARES).padded(*random.exponential(pause, 2).astype(int))])
    spoken = np.flatnonzero(scene.states != PAUSE)
    start = (
        np.clip(random.choice(spoken) - random.integers(frames), 0, len(scene.states) - frames) if len(spoken) else 0
    )
    scene = scenes.heard(scene.between(start, start + frames), random, events=0.4, loudest=35)
    spoken = scipy.ndimage.grey_closing(scene.states != PAUSE, 11, mode="nearest")  # Pauses within a phrase count.
    centres = np.arange(0, frames + 1, HOP_SECONDS * NARROW / HOP).astype(int)
    return scene.samples, spoken[centres.clip(max=frames - 1)]


def batches(cries: float) -> Iterator[tuple[np.ndarray, ...]]:
    random = seeded(0, "detector", *["cries"] * bool(cries))
    while True:
        frames = random.choice(LENGTHS)
        yield tuple(
            map(np.array, zip(*(example(random, frames, cries) for _ in range(BATCH_FRAMES // frames)), strict=True))
        )


def loss(network: nnet.TDNN, batch: tuple[jax.Array, jax.Array], key: jax.Array) -> jax.Array:
    def of(samples: jax.Array, spoken: jax.Array) -> jax.Array:
        odds = enhance.SpeechDetector(network).log_odds(analysed(Frames(samples, None, "waveform", NARROW)))
        return optax.sigmoid_binary_cross_entropy(odds[:, 0], 0.002 + 0.996 * spoken).mean()

    return jax.vmap(of)(*batch).mean()


def main() -> None:
    network = nnet.TDNN(
        enhance.SpeechDetector.INPUTS, 96, 1, key=jax.random.key(0), dilations=(1, 2, 4, 8, 2, 1), stride=2
    )
    network = descend(network, loss, batches(cries=0), steps=3000, rate=4e-3, parts=2)
    network = descend(network, loss, batches(cries=0.14), steps=1300, rate=2e-3, parts=2)
    save_packaged("speech-detector", enhance.SpeechDetector(network))


if __name__ == "__main__":
    main()
