"""Compiled programs that a later command loads without tracing them again.

JAX's own cache is keyed by the lowered program, and tracing and lowering are a third of a short command's time. These
are keyed by jaxasr's source, which pins down a program only in a process where nobody can have replaced a function. So
the library never uses them.
"""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib.xla_client
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxasr.core import _dispatch, _trees
from jaxasr.core._batching import Outline
from jaxasr.core._dispatch import Program, program_for
from jaxasr.core._environment import environment
from jaxasr.core._errors import InputError
from jaxasr.io.files import cache_folder, write_atomically

_loaded: dict[Path, Program] = {}


def keep_programs() -> None:
    if jax.config.values["jax_enable_compilation_cache"]:
        _dispatch.PROGRAM_FOR.set(_stored_program_for)


def _stored_program_for(kernel: Any, shared: Any, batch: Any) -> Program:
    """Only the programs of `map_frames` are stored, because their function is a tree that can be given a digest."""
    if not (isinstance(shared, tuple) and isinstance(shared[0], Outline)):
        return program_for(kernel, shared, batch)
    try:
        function = _trees.fingerprint(shared[0].filled(_types(shared[1])))
    except _trees.ForeignCodeError:
        return program_for(kernel, shared, batch)

    def of(batch: Any) -> Program:
        file = cache_folder() / "compiled" / f"{_trees.fingerprint((_machine(), function, _types(batch)))}.program"
        if file not in _loaded:
            _loaded[file] = _read(file, shared, batch) or _written(file, kernel, shared, batch)
        return _loaded[file]

    return Program(lambda shared, later: of(later).call(shared, later), of(batch).alone)


def _read(file: Path, shared: Any, batch: Any) -> Program | None:
    return None if (content := _trees.stored_in(file)) is None else _program(content, shared, batch)


def _written(file: Path, kernel: Any, shared: Any, batch: Any) -> Program:
    jitted: Any
    jitted, alone = program_for(kernel, shared, batch)
    with _without_jaxs_cache():
        compiled = jitted.lower(shared, batch).compile()
    # The command goes on if the cache is read-only, or if this JAX cannot serialise the program and run it again.
    with contextlib.suppress(InputError, NotImplementedError, ValueError, jax.errors.JaxRuntimeError):
        code, _, results = serialize_executable.serialize(compiled)
        content = np.frombuffer(code, np.uint8), jax.tree.unflatten(results, range(results.num_leaves)), alone
        jax.block_until_ready(_program(content, shared, batch).call(shared, batch))
        write_atomically(file, _trees.sealed(content))
    return Program(compiled, alone)


def _program(content: Any, shared: Any, batch: Any) -> Program:
    code, results, alone = content
    structures = jax.tree.structure(((shared, batch), {})), jax.tree.structure(results)
    return Program(serialize_executable.deserialize_and_load(code.tobytes(), *structures), alone)


@contextlib.contextmanager
def _without_jaxs_cache() -> Iterator[None]:
    """A program that came from there loses its machine code when it is serialised again."""

    def enable(enabled: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()

    enable(False)
    try:
        yield
    finally:
        enable(True)


def _types(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: repr(jax.typeof(leaf)), tree)


@functools.cache
def _machine() -> list[Any]:
    topology: Any = jaxlib.xla_client.get_topology_for_devices(jax.devices())
    processor = topology.fingerprint() if hasattr(topology, "fingerprint") else topology.serialize().hex()  # JAX 0.8.
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_", "EQX_")))
    return [environment(), processor, settings, jaxlib.__version__, eqx.__version__, np.__version__]
