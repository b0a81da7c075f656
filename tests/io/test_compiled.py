import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxasr import io


@pytest.mark.parametrize("damage", [lambda content: content[:40], lambda content: b"", lambda content: content[::-1]])
def test_a_damaged_entry_of_jaxs_cache_is_compiled_again_without_a_warning(damage, worker_id):
    def run():
        def program(x):
            return x * 3

        program.__name__ = f"damaged_on_{worker_id}"
        return jax.jit(program)(np.float32(2))

    io.keep_compiled_code()
    run()
    (entry,) = Path(jax.config.jax_compilation_cache_dir).glob(f"jit_damaged_on_{worker_id}-*-cache")
    entry.write_bytes(damaged := damage(entry.read_bytes()))
    with warnings.catch_warnings(action="error"):
        assert run() == run() == 6
    assert entry.read_bytes() != damaged
