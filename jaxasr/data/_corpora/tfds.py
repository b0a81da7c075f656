"""Conversion to and from tensorflow-datasets, which is imported late, because that takes seconds."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames, waveform
from jaxasr.data._corpora.corpus import Recording, Source
from jaxasr.data._tasks.task import SPLITS, Task
from jaxasr.data._utterance import Condition
from jaxasr.io import PCM_SCALE, decode_audio, downmix, read_audio
from jaxasr.io.files import PathLike
from jaxasr.io.text import split_words


def tfds_builder(task: Task, data_dir: PathLike | None = None, sets: Sequence[str] = ("clean",)) -> Any:
    """Wrap a task as a TFDS builder. Call its `download_and_prepare()`, and then `as_data_source(split=…)`.

    Args:
        task: The task whose utterances become the examples.
        data_dir: Where TFDS stores the prepared data. By default TFDS chooses.
        sets: The test sets whose noisy conditions are included.

    Returns:
        A builder with the splits `train`, `dev` and `test`, and one such as `test_A_babble_10` for each noisy
        condition of `sets`. An example has the columns `id`, `speaker`, `text`, `audio` and `rate`.
    """
    try:
        import tensorflow_datasets as tfds
    except ImportError:
        raise InputError('tensorflow-datasets is not installed; in a clone, run pip install ".[tfds]"') from None
    splits = {split: (split, Condition()) for split in SPLITS}
    noisy = [condition for condition in task.conditions("test", sets) if condition.noise]
    splits |= {f"test_{condition.name.replace('-', '_')}": ("test", condition) for condition in noisy}
    # The digest names the configuration, so that TFDS never reuses data that was prepared from other audio.
    digest = "_".join([*(task.fingerprints[split][:6] for split in SPLITS), *sorted(sets)])

    with tfds.core.registered.skip_registration():

        class Builder(tfds.core.GeneratorBasedBuilder):
            name, VERSION = f"jaxasr_{task.name.replace('-', '_')}", tfds.core.Version("1.0.0")

            def _info(self) -> Any:
                columns = dict.fromkeys(["id", "speaker", "text"], tfds.features.Text())
                columns |= {"audio": tfds.features.Tensor(shape=(None,), dtype=np.float32), "rate": np.int32}
                features = tfds.features.FeaturesDict(columns)
                return tfds.core.DatasetInfo(builder=self, features=features, description=" ".join(task.notes))

            def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
                return {name: self._generate_examples(*place) for name, place in splits.items()}

            def _generate_examples(self, split: str, condition: Condition) -> Iterator[tuple[str, dict[str, Any]]]:
                for utt in task.utterances(split, condition):
                    text, audio = " ".join(utt.words), np.float32(utt.audio.values)
                    yield utt.id, {"id": utt.id, "speaker": utt.speaker, "text": text, "audio": audio, "rate": utt.rate}

    config = tfds.core.BuilderConfig(name=digest, version=Builder.VERSION)
    return Builder(data_dir=data_dir, config=config, file_format="array_record")


def from_data_source(
    source: Any, rate: int | None = None, *, audio: str = "audio", text: str = "text", speaker: str = "speaker"
) -> list[Recording]:
    """List the recordings in a TFDS data source, a Hugging Face dataset, or any sequence of dictionaries.

    Args:
        source: The examples. A column `id` names them; without one they are numbered.
        rate: The sample rate in Hz. It is needed unless the audio, its feature or a column `rate` states one.
        audio: The column of samples, of shape (samples,) or with a short axis of channels. It may instead hold Hugging
            Face's dictionaries of `array` and `sampling_rate`, or of `bytes`. Integers are scaled by their type's
            width, except that 16-bit values in a wider type, which is how TFDS keeps them, count as 16-bit.
        text: The column of transcripts. A `ClassLabel` gives its name.
        speaker: The column of speakers' names, which may be absent. By default `speaker_id` serves too.

    Returns:
        The recordings, sorted by id.

    Example:
        >>> [recording] = data.from_data_source([{"audio": np.zeros(800), "text": "ONE TWO"}], rate=8000)
        >>> recording.words, recording.audio().values.shape
        (('ONE', 'TWO'), (800,))
    """
    features, recordings = getattr(getattr(source, "dataset_info", source), "features", None) or {}, []

    def name_in(example: Any, column: str) -> str:
        value, feature = example[column], features[column] if column in features else None  # noqa: SIM401
        value = feature.int2str(int(value)) if hasattr(feature, "int2str") else value  # type: ignore[union-attr]
        return value.decode() if isinstance(value, bytes) else str(value)

    for index in range(len(source)):
        example = source[index]
        for column in audio, text:
            require_known("column", column, list(example))
        own = _rate(example, audio, features[audio] if audio in features else None, rate)  # noqa: SIM401
        loader = functools.partial(_waveform, source, index, audio, own)
        name = name_in(example, "id") if "id" in example else str(index)
        talkers = [name_in(example, one) for one in (speaker, f"{speaker}_id") if one in example]
        words = split_words(name_in(example, text))
        recordings.append(Recording(name, Source(None, loader=loader), words, next(iter(talkers), None)))
    return sorted(recordings, key=lambda recording: recording.id)  # TFDS shuffles them.


def _rate(example: Any, column: str, feature: Any, given: int | None) -> int | None:
    """None for an encoded file, which states its own."""
    if isinstance(cell := example[column], Mapping) and "array" not in cell:
        return None
    stated = getattr(feature, "sample_rate", None) if _is_samples(cell) else cell["sampling_rate"]
    if stated and given and stated != given:
        raise InputError(f"the column {column} has a rate of {stated} Hz, not {given}; leave rate out")
    if not (rate := stated or given or example.get("rate") or example.get("sampling_rate")):
        raise InputError(f"the column {column} does not state its sample rate; give it, as in rate=16000")
    return int(rate)


def _is_samples(cell: Any) -> bool:
    return isinstance(cell, Sequence) or hasattr(cell, "shape")


def _waveform(source: Any, index: int, column: str, rate: int | None) -> Frames:
    cell = source[index][column]
    if rate is None:
        return decode_audio(cell["bytes"], f"example {index}") if cell.get("bytes") else read_audio(cell["path"])
    samples = np.asarray(cell if _is_samples(cell) else cell["array"])
    if np.issubdtype(samples.dtype, np.integer):
        narrow = samples.itemsize > 2 and np.abs(samples, dtype=float).max(initial=0) <= PCM_SCALE
        scale = 2.0 ** (8 * (2 if narrow else min(samples.itemsize, 4)) - 1)
        samples = samples / scale - np.issubdtype(samples.dtype, np.unsignedinteger)
    if samples.ndim == 2:
        samples = downmix(samples if samples.shape[1] <= len(samples) else samples.T)
    return waveform(np.asarray(samples, np.float32), rate)
