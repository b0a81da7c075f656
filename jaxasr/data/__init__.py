"""Benchmark tasks and users' corpora, and the tools to download, mix and batch them."""

from jaxasr.core._batches.batching import map_frames
from jaxasr.data._augment.conditioning import conditioned
from jaxasr.data._augment.fresh import fresh_copies
from jaxasr.data._augment.levels import active_level, add_noise, add_noise_to_channels, mix
from jaxasr.data._augment.mixer import Mixer
from jaxasr.data._batching import packed_batches, sequence_batches, training_batches
from jaxasr.data._corpora.corpus import Recording, read_each, read_sounds
from jaxasr.data._corpora.reading import read_corpus
from jaxasr.data._corpora.tfds import from_data_source, tfds_builder
from jaxasr.data._download import download
from jaxasr.data._extraction import extract
from jaxasr.data._tasks.an4 import an4
from jaxasr.data._tasks.aurora import aurora2
from jaxasr.data._tasks.demo import synthetic_digits
from jaxasr.data._tasks.digits import digits
from jaxasr.data._tasks.export import export
from jaxasr.data._tasks.libri import cmudict, libri
from jaxasr.data._tasks.own_task import own_task
from jaxasr.data._tasks.task import Task
from jaxasr.data._utterance import Condition, Utterance

__all__ = [
    "Condition",
    "Recording",
    "Task",
    "Utterance",
    "active_level",
    "add_noise",
    "an4",
    "aurora2",
    "cmudict",
    "digits",
    "download",
    "export",
    "extract",
    "fresh_copies",
    "from_data_source",
    "libri",
    "map_frames",
    "mix",
    "own_task",
    "packed_batches",
    "read_corpus",
    "sequence_batches",
    "synthetic_digits",
    "tfds_builder",
    "training_batches",
]
