"""Train on a folder's corpus and list the files that were opened: `python on_hosts.py FOLDER NAME [COORDINATOR]`."""

import json
import sys
from pathlib import Path

import jax

if __name__ == "__main__" and sys.argv[3:]:
    jax.distributed.initialize(sys.argv[3], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[3])

from jaxasr import data, models, systems

SIZES = {"gmm.states_per_word": 8, "gmm.components": 1, "gmm.iterations": 2, "speech.components": 1}
PRESET = systems.Settings("tiny", SIZES | {"run.copies": 1, "run.search": False})


def task(folder):
    return data.own_task(data.read_corpus(folder / "corpus"), noise=folder / "noise.wav")


def train(folder):
    return models.train(task(folder), "multi", preset=PRESET, progress=False)


if __name__ == "__main__":
    folder, opened = Path(sys.argv[1]), []
    sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))
    train(folder).save(folder / f"{sys.argv[2]}.model")
    (folder / f"{sys.argv[2]}.json").write_text(json.dumps(opened))
