"""Train on a folder's corpus, and list the files that were opened: `python on_hosts.py FOLDER NAME [COORDINATOR]`."""

import json
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import jax

if __name__ == "__main__" and sys.argv[3:]:
    jax.distributed.initialize(sys.argv[3], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[3])

from jaxasr import data, models, systems
from jaxasr.recipes import _disk_buffer, _speech

SIZES = {"gmm.states_per_word": 8, "gmm.components": 1, "gmm.iterations": 2, "speech.components": 1}
PRESET = systems.Settings("tiny", SIZES | {"run.copies": 1, "run.search": False})


def task(folder):
    return data.own_task(data.read_corpus(folder / "corpus"), noise=folder / "noise.wav")


def train(folder):
    return models.train(task(folder), "multi", preset=PRESET, progress=False)


def spill_into(folder, patch=setattr):
    """Even a small corpus's features then go to temporary files, which stay there to be measured."""
    folder.mkdir()
    patch(_disk_buffer, "_MOST_IN_MEMORY", 10_000)
    patch(_speech, "_SHARD_FRAMES", 4000)  # Hosts divide whole shards, so there must be several.
    patch(
        _disk_buffer,
        "tempfile",
        SimpleNamespace(TemporaryFile=lambda dir: open(tempfile.mkstemp(dir=folder)[0], "w+b")),  # noqa: SIM115
    )


if __name__ == "__main__":
    folder, opened = Path(sys.argv[1]), []
    if sys.argv[3:]:
        spill_into(folder / f"temporary {sys.argv[2]}")
    sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))
    train(folder).save(folder / f"{sys.argv[2]}.model")
    (folder / f"{sys.argv[2]}.json").write_text(json.dumps(opened))
