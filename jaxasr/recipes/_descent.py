"""Gradient descent in rounds, with early stopping, and with checkpoints from which an interrupted run resumes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxasr import nnet
from jaxasr.core._batches.steps import first_batch
from jaxasr.io import Progress
from jaxasr.io.files import PathLike
from jaxasr.recipes._checkpoints import Checkpoint

LAST_SHARE = 0.01  # Of the first learning rate, at the end of a linear fall.
_WATCHED = 8  # If the development loss chooses nothing, one batch in so many is enough to show divergence.


def descend(
    model: Any,
    loss: Any,
    batches: Callable[[int], Iterable[Any]],
    development: Sequence[Any],
    schedule: tuple[float, float, int] | tuple[float, float, int, bool],
    data: Callable[[], Any],
    *,
    label: str,
    rounds: int,
    seed: int,
    optimizer: str = "adam",
    patience: int | None = 4,
    checkpoints: PathLike | None = None,
    progress: bool = False,
) -> Any:
    """The model with the least development loss or, if `patience` is None, the one after all the rounds.

    `schedule` is what `nnet.optimizer` takes after the name, and `data()` identifies the data for a checkpoint.
    """

    def inputs() -> tuple[Any, ...]:
        settings = label, optimizer, schedule, rounds, patience, seed
        return model, jax.tree.leaves(loss), settings, data(), first_batch(batches(0))

    development = jax.device_put(list(development[::_WATCHED] if patience is None else development))
    checkpoint, shown = Checkpoint(checkpoints, inputs), Progress(progress)
    arguments, last = (
        (model, loss, nnet.optimizer(optimizer, *schedule), batches, development, rounds),
        checkpoint.load(),
    )
    run = nnet.train(
        *arguments, key=jax.random.key(seed), patience=rounds if patience is None else patience, resume=last
    )
    done = 0 if last is None else len(last.losses) - 1
    with shown.over(run, label + f", resumed after round {done} of {rounds}" * (done > 0), rounds - done) as states:
        for last in states:
            checkpoint.save(last)
    checkpoint.remove()  # With the optimiser's state, it is several times the size of the network.
    assert last is not None
    shown.say(f"  development loss by round: {np.round(last.losses, 4).tolist()}")
    return (last._replace(best_parameters=last.parameters) if patience is None else last).best(model)
