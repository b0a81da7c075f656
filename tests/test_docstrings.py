"""Every public callable says what each argument is, and every example in a docstring runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import surface

import jaxasr

ROOT = Path(jaxasr.__file__).parent
PACKAGES = sorted(file.parent.name for file in ROOT.glob("*/__init__.py"))


def defined_in(package):
    """Its public classes and functions, and their public methods, by name."""
    for name, value in [*surface.exports(), *surface.exports("jaxasr.cli")]:
        module = getattr(value, "__module__", None) or ""
        if callable(value) and module.split(".")[:2] == ["jaxasr", package]:
            yield name, value
            for member in vars(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                if member in surface.members(value) and (inspect.isroutine(method) or isinstance(method, property)):
                    yield f"{name}.{member}", method


def undocumented(value, owner):
    """The arguments that the docstring has no entry for. An override may rely on the method that it overrides."""
    inherited = (getattr(base, value.__name__, None) for base in getattr(owner, "__mro__", ()))
    sources = value.__mro__ if inspect.isclass(value) else [value, *filter(None, inherited)]
    text = "\n".join(source.__doc__ or "" for source in sources if "jaxasr" in str(getattr(source, "__module__", "")))
    names = [name for name, *_ in surface.parameters(value) or () if name not in ("self", "cls")]
    missing = [name for name in names if not re.search(rf"^\s+\**{name}:", text, re.MULTILINE)]
    generated = dataclasses.is_dataclass(value) and text.startswith(f"{value.__name__}(")
    return missing if text.strip() and not generated else ["a docstring"]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_callable_documents_its_arguments(package):
    found = dict(defined_in(package))
    missing = {
        name: undocumented(getattr(value, "fget", getattr(value, "func", value)), found.get(name.rpartition(".")[0]))
        for name, value in found.items()
        if not (inspect.isclass(value) and getattr(value, "_is_protocol", False))
    }
    assert not {name: arguments for name, arguments in missing.items() if arguments}


@pytest.mark.parametrize("package", PACKAGES)
def test_the_examples_give_what_they_show(package, tmp_path, monkeypatch):
    """Examples may use `jax`, `jnp`, `np`, `jaxasr` and each of its packages without importing them."""
    monkeypatch.chdir(tmp_path)
    names = {name: getattr(jaxasr, name) for name in jaxasr.__all__} | {
        "jaxasr": jaxasr,
        "jax": jax,
        "jnp": jnp,
        "np": np,
    }
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for file in sorted((ROOT / package).rglob("*.py")):
        text = file.read_text("utf-8")
        module = ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
        tests = doctest.DocTestFinder().find(importlib.import_module(module), globs=names) if ">>>" in text else []
        assert sum(len(test.examples) for test in tests) == text.count(">>> "), f"an example in {file} was not found"
        for test in tests:
            assert not runner.run(test).failed, test.name
