"""Saving training after each iteration, so that a run that was killed resumes to the same result."""

import contextlib
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxasr.core import _trees
from jaxasr.core._devices.hosts import same_on_every_host
from jaxasr.io import Progress
from jaxasr.io.files import PathLike, write_atomically

State = TypeVar("State")


class Checkpoint:
    """One file in a folder, named by a digest of `inputs()`. Without a folder, nothing is saved."""

    def __init__(self, folder: PathLike | None, inputs: Callable[[], Any]) -> None:
        self._file = None
        if folder is not None:
            with contextlib.suppress(_trees.ForeignCodeError):  # A digest cannot see edits to a user's own code.
                if not (name := _trees.fingerprint(inputs())).startswith(_trees.PASSING):
                    self._file = Path(folder) / f"{name}.safetensors"

    def load(self) -> Any:
        """What was last saved. It is None if that is absent or damaged, or if the hosts do not agree on it."""
        state = _trees.stored_in(self._file)
        agreed = jax.process_count() == 1 or same_on_every_host(zlib.crc32(_trees.dumps(state)))
        return state if agreed else None

    def save(self, state: Any) -> None:
        if self._file is not None:
            write_atomically(self._file, _trees.with_checksum(state))

    def remove(self) -> None:
        if self._file is not None:
            self._file.unlink(missing_ok=True)


def resumed(
    step: Callable[[State, Any], State],
    state: State,
    schedule: Sequence[Any],
    *,
    label: str,
    inputs: Callable[[], Any],
    checkpoints: PathLike | None,
    progress: bool,
) -> State:
    """Apply `step` for each entry of the schedule. `inputs()` gives all else that the result depends on."""
    checkpoint = Checkpoint(checkpoints, lambda: (label, state, list(schedule), inputs()))
    done, state = checkpoint.load() or (0, state)
    label += f", resumed after iteration {done} of {len(schedule)}" * (done > 0)
    with Progress(progress).over(schedule[done:], label) as entries:
        for count, entry in enumerate(entries, done + 1):
            state = jax.block_until_ready(step(state, entry))
            checkpoint.save((count, state))
    return state
