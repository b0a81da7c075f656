"""The commands that work on a user's recordings. Each returns the number of those that it had to skip."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxasr import data, io, models
from jaxasr.cli._batch import Batch
from jaxasr.cli._models import chosen_model
from jaxasr.cli._replacing import require_free
from jaxasr.cli._writing import HTK_SUFFIXES, Destination
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.core._transform import chain
from jaxasr.features import Deltas, mfcc
from jaxasr.io import write_audio_blocks
from jaxasr.io.text import unique


def train(
    inputs: list[str],
    out: str,
    system: str,
    noise: list[str],
    lexicon: str | None,
    lm: str | None,
    preset: str,
    rate: int | None,
    seed: int,
    force: bool,
    **reading: Any,
) -> None:
    batch = Batch(inputs, **reading)
    require_free([out], [*batch.files, *noise, lexicon, lm], force)
    pronunciations = io.read_lexicon(lexicon) if lexicon else None
    ngrams = io.read_arpa(lm) if lm else None
    task = data.own_task(
        batch.recordings,
        noise=noise,
        lexicon=pronunciations,
        language_model=ngrams,
        rate=rate,
        seed=seed,
        progress=True,
    )
    require_free([out], [], force)  # The files in folders of noise are now known as inputs.
    model = models.train(task, system, preset=preset)
    model.save(out)
    figures = ", ".join(
        f"{value:.1f}% {'clean' if name == 'clean' else 'in noise'}" for name, value in model.record["dev"].items()
    )
    trained, tuned = ({one.speaker for one in task.utterances(split)} for split in ("train", "dev"))
    figures += " on its own speakers" * bool(figures and not trained.isdisjoint(tuned))
    accuracy = f"development accuracy {figures}" if figures else "no accuracy, since no utterance could be held out"
    print(f"{out}: {model.system}, {len(model.vocabulary)} words, {model.rate} Hz; {accuracy}")


def enhance(
    source: str, out: str, form: str | None, model: str | None, system: str | None, force: bool, **reading: Any
) -> int:
    batch, blocks_of = Batch([source], **reading), models.enhanced_blocks
    destination = Destination(out, form, ["wav", "npy", "htk"], batch.ids, [model, *batch.files], force)
    if model or system or destination.form != "wav":
        own = chosen_model(model, system)
        own = own if system or own.enhances else own.with_system("kalman" if model else "nmf-ends")
        if destination.form != "wav":
            destination.write_features(batch.map(own.features, own.rate))
            return batch.failures
        blocks_of = own.enhanced_blocks  # type: ignore[assignment]

    def enhanced(sound: io.Sound) -> tuple[Iterator[np.ndarray], int, int, str]:
        channels = [blocks_of(waveform(samples, sound.rate)) for samples in sound.samples.T]
        return map(np.column_stack, zip(*channels, strict=True)), len(sound.samples), sound.rate, sound.encoding

    for key, (blocks, *form_of_input) in batch.map_sounds(enhanced):
        write_audio_blocks(destination.path(key), blocks, *form_of_input)
    return batch.failures


def features(
    source: str,
    out: str,
    form: str | None,
    htk_config: str | None,
    model: str | None,
    system: str | None,
    raw: str | None,
    allow_commands: bool,
    force: bool,
) -> int:
    if htk_config and (model or system):
        raise InputError("--htk-config and a model each define the features; leave one out")
    if stored := _stored_features(Path(source)):
        if htk_config or model or system:
            raise InputError(
                f"{source} holds features, which are only converted; give audio, or leave the settings out"
            )
        Destination(out, form, ["npy", "htk"], list(stored[0]), [source], force).write_features(
            stored[0].items(), kind=stored[1]
        )
        return 0
    config = io.read_hcopy(htk_config) if htk_config else None
    batch = Batch([source], raw or (config and config.raw), allow_commands)
    destination = Destination(out, form, ["npy", "htk"], batch.ids, [htk_config, model, *batch.files], force)
    if model or system:
        own = chosen_model(model, system)
        destination.write_features(batch.map(own.features, own.rate))
        return batch.failures
    io.keep_compiled_code()
    front_end = functools.cache(config.front_end if config else lambda rate: chain(mfcc(rate), Deltas()))
    htk: dict[str, Any] = {"kind": "MFCC_0_D_A"}
    if config:
        htk = {
            "kind": config.kind,
            "compressed": config.settings["SAVECOMPRESSED"],
            "checksum": config.settings["SAVEWITHCRC"],
            "little_endian": config.settings["NATURALWRITEORDER"],
        }

    def extracted(audio: Frames) -> Frames:
        frames = data.extract(front_end(round(audio.rate)), audio)
        return frames.replace(rate=config.frame_rate) if config else frames

    destination.write_features(batch.map(extracted), **htk)
    return batch.failures


def mix(speech: str, noise: str, snr: float, out: str, seed: int, force: bool) -> None:
    require_free([out], [speech, noise], force)
    if Path(out).suffix.lower() != ".wav":
        raise InputError(f"mix writes WAV, but got the name {out}; end it with .wav")
    noisy = data.add_noise_to_channels(io.read_sound(speech), io.read_audio(noise), snr, seed)
    write_audio_blocks(out, [noisy.samples], len(noisy.samples), noisy.rate, noisy.encoding)


def _stored_features(path: Path) -> tuple[dict[str, Frames], str] | None:
    """With their HTK kind."""
    if (suffix := path.suffix.lower()) in HTK_SUFFIXES:
        frames, kind = io.read_htk(path)
        return {path.stem: frames}, kind
    if suffix == ".ark" or (suffix == ".scp" and not path.name.lower().startswith("wav")):
        entries = (io.read_ark if suffix == ".ark" else io.read_scp)(path)
        return unique(((key or path.stem, frames) for key, frames in entries), path), "USER"
    return None
