"""Count what a command would cost an accelerator: its compilations, its round trips and its padding.

    JAXASR_PATHS=accelerator python experiments/costs.py [ARGUMENTS OF JAXASR]

By default the command is the README's. It starts with an empty cache, and any device gives the same counts.
A round trip is a wait of the host for an array that was not yet asked for when it last waited.
"""

import collections
import os
import sys
import tempfile
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxasr import cli
from jaxasr.core._batches.packing import Packed
from jaxasr.core._devices.compiling import Compiled
from jaxasr.hmm._search import trellis as _trellis

COUNTS = collections.Counter[str]()
MASKS: list[tuple[bool, Any]] = []  # Whether a batch is of audio, and which of its frames are real.
README = "benchmark", "digits", "--systems", "baseline,subtraction,vts,multi"


def count_compilations() -> None:
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: COUNTS.update(["compilations"] * event.endswith("backend_compile_duration"))
    )


def count_round_trips() -> None:
    """A CPU's arrays need no copy, so a wait is counted where NumPy or Python asks for their values."""
    kind: Any = type(jax.device_put(0))
    ready, read = weakref.WeakValueDictionary[int, Any](), weakref.WeakValueDictionary[int, Any]()

    def waiting(function: Callable[..., Any], reads: bool = True) -> Callable[..., Any]:
        def counted(value: Any, *arguments: Any, **settings: Any) -> Any:
            for array in [value] if reads else jax.tree.leaves(value):
                if isinstance(array, kind) and id(array) not in ready:
                    COUNTS["round trips"] += 1
                    ready.update({id(one): one for one in [array, *jax.live_arrays()]})
            if reads and isinstance(value, kind) and id(value) not in read:
                COUNTS["bytes read"] += read.setdefault(id(value), value).nbytes
            return function(value, *arguments, **settings)

        return counted

    def sending(tree: Any, *arguments: Any, **settings: Any) -> Any:
        """The host need not wait to read back what it has just sent."""
        sent = put(tree, *arguments, **settings)
        pairs = zip(jax.tree.leaves(tree), jax.tree.leaves(sent), strict=True)
        ready.update({id(new): new for old, new in pairs if not isinstance(old, jax.Array) and isinstance(new, kind)})
        return sent

    put, jax.device_put = jax.device_put, sending  # type: ignore[assignment]
    np.asarray, np.array = waiting(np.asarray), waiting(np.array)
    jax.block_until_ready = waiting(jax.block_until_ready, reads=False)
    kind._value = property(waiting(kind._value.fget))


def count_frames() -> None:
    """Each program counts the frames of the packed batch that it is given."""
    call = Compiled.__call__

    def counted(program: Compiled[Any], *arguments: Any) -> Any:
        for batch in arguments:
            if isinstance(batch, Packed) and not isinstance(batch.values, jax.core.Tracer):
                MASKS.append((batch.domain == "waveform", batch.layout.mask))
        return call(program, *arguments)

    Compiled.__call__ = counted  # type: ignore[method-assign,assignment]


def main() -> None:
    if jax.default_backend() == "cpu":  # Lookups by comparison would take gigabytes there, and change no count.
        _trellis._MOST_COMPARISONS = 0
    count_compilations()
    count_round_trips()
    count_frames()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXASR_CACHE"] = folder
        if status := cli.main([*(sys.argv[1:] or README), "--out", os.path.join(folder, "out")]):
            raise SystemExit(status)
    counts, masks = COUNTS.copy(), [(audio, np.asarray(mask)) for audio, mask in MASKS]
    real, frames = sum(mask.sum() for _, mask in masks), sum(mask.size for _, mask in masks)
    print(f"{counts['compilations']} compilations")
    print(f"{counts['round trips']} round trips, which bring back {counts['bytes read'] / 1e9:.2f} GB")
    print(f"{1 - real / frames:.1%} of the frames that programs were given are padding")
    print(f"spectra of {sum(mask.sum() for audio, mask in masks if audio) / 1e6:.2f} million frames")


if __name__ == "__main__":
    main()
