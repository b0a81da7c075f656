import ast
import importlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxasr
from jaxasr.core._numerics import logsumexp, normalize_logs, safe_log, safe_sqrt

LAYERS = {"cli": 5, "__main__": 5, "models": 4, "benchmark": 3, "data": 2, "io": 1, "_progress": 1, "_folders": 1}
ROOT = Path(jaxasr.__file__).parent


def test_imports_point_one_way():
    for file in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        layer = LAYERS.get(file.relative_to(ROOT).parts[0].removesuffix(".py"), 0)
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxasr"):
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(LAYERS.get(name, 0) <= layer for name in used), f"{file} imports {used}"


def test_every_export_is_documented():
    for package in (file.parent.name for file in ROOT.glob("*/__init__.py")):
        module = importlib.import_module(f"jaxasr.{package}")
        assert not [name for name in module.__all__ if not name.isupper() and not getattr(module, name).__doc__]


def test_singular_points_have_zero_gradients():
    nothing = jnp.full(3, -jnp.inf)
    assert logsumexp(nothing) == -np.inf and not normalize_logs(nothing)[0].any()
    np.testing.assert_array_equal(jax.grad(logsumexp)(nothing), 0)
    assert jax.grad(safe_log)(0.0) == jax.grad(safe_sqrt)(0.0) == 0
