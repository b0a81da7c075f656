"""Gradient descent in rounds, with early stopping, and with checkpoints from which an interrupted run resumes."""

import contextlib
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxasr import nnet
from jaxasr.core import _trees
from jaxasr.core._sharding import same_on_every_host
from jaxasr.io import Progress
from jaxasr.io.files import PathLike, write_atomically
from jaxasr.recipes._speech import Speech


def descend(
    model: Any,
    loss: Any,
    batches: Callable[[int], Iterable[Any]],
    development: list[Any],
    schedule: tuple[float, float, int],
    data: tuple[Speech, Speech],
    *,
    label: str,
    rounds: int,
    seed: int,
    optimizer: str = "adam",
    patience: int = 4,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Any:
    """The model with the least development loss. `schedule` is the first rate, the last, and the steps between."""
    file, last, shown = None, None, Progress(progress)
    if checkpoints is not None:
        samples = [(speech.rows[::101], speech.states[::101], speech.lengths) for speech in data]
        inputs = label, model, jax.tree.leaves(loss), optimizer, schedule, rounds, patience, seed, samples
        with contextlib.suppress(_trees.ForeignCodeError):  # A digest cannot see edits to a user's own network.
            file = Path(checkpoints) / f"{_trees.fingerprint((inputs, next(iter(batches(0)))))}.safetensors"
            last = _trees.loads_or_none(file.read_bytes()) if file.is_file() else None
    if jax.process_count() > 1 and not same_on_every_host(zlib.crc32(_trees.fingerprint(last).encode())):
        last = None
    arguments = model, loss, nnet.optimizer(optimizer, *schedule), batches, development, rounds
    with shown.over(
        nnet.train(*arguments, key=jax.random.key(seed), patience=patience, resume=last), label, rounds
    ) as run:
        for last in run:
            if file is not None:
                write_atomically(file, _trees.dumps(last))
    if file is not None:
        file.unlink(missing_ok=True)
    assert last is not None
    shown.say(f"  development loss by round: {np.round(last.losses, 4).tolist()}")
    return last.best(model)
