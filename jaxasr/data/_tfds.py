"""Conversion to and from tensorflow-datasets, without TensorFlow. It is imported late, because that takes seconds."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames, waveform
from jaxasr.data._corpus import Recording, Source
from jaxasr.data._task import SPLITS, Task
from jaxasr.data._utterance import Condition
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
    """List the recordings in a TFDS data source, or in any sequence of dictionaries.

    Args:
        source: The examples. A column `id` names them; without one they are numbered.
        rate: The sample rate in Hz. It is needed unless there is a column `rate`.
        audio: The column of samples, of shape (samples,) or (samples, channels). Integers are taken to be 16-bit.
        text: The column of transcripts.
        speaker: The column of speakers' names, which may be absent.

    Returns:
        The recordings, sorted by id.

    Example:
        >>> [recording] = data.from_data_source([{"audio": np.zeros(800), "text": "ONE TWO"}], rate=8000)
        >>> recording.words, recording.audio().values.shape
        (('ONE', 'TWO'), (800,))
    """
    recordings = []
    for index in range(len(source)):
        example = source[index]
        for column in audio, text, *["rate"] * (rate is None):
            require_known("column", column, list(example))
        loader = functools.partial(_waveform, source, index, audio, int(rate or example["rate"]))
        name, talker = _text(example.get("id", index)), _text(example[speaker]) if speaker in example else None
        recordings.append(Recording(name, Source(None, loader=loader), split_words(_text(example[text])), talker))
    return sorted(recordings, key=lambda recording: recording.id)  # TFDS shuffles them.


def _waveform(source: Any, index: int, column: str, rate: int) -> Frames:
    samples = np.asarray(source[index][column])
    samples = samples / 32768 if np.issubdtype(samples.dtype, np.integer) else samples
    return waveform(np.float32(samples.mean(1) if samples.ndim == 2 else samples), rate)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
