"""The packages form layers. Each imports only those above it, and only what those export or lend."""

import ast
import graphlib
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import jaxasr

ROOT = Path(jaxasr.__file__).parent
ORDER = (
    "core ranges features mixtures hmm nnet enhance adapt decode scoring io data recipes systems models benchmark cli"
)
LAYERS = {package: layer for layer, package in enumerate([*ORDER.split(), "__main__"])}
TREES = {
    ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_bytes()
    )
    for file in ROOT.rglob("*.py")
    if file != ROOT / "__init__.py"  # It names every package, and imports each on first use.
}


def package_of(module):
    return module.split(".")[1]


def imports(module):
    """Each import from jaxasr, inside functions too, as the module that it runs and the name that it takes."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name.startswith("jaxasr."))
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("jaxasr")):
            assert not node.level, f"{module} has a relative import"
            for name in (alias.name for alias in node.names if alias.name != "__version__"):
                inner = f"{node.module}.{name}"
                yield (inner, "") if inner in TREES else (node.module, name)


def test_each_package_imports_only_those_above_it():
    assert set(map(package_of, TREES)) == set(LAYERS)
    pairs = {(package_of(module), package_of(used)) for module in TREES for used, _ in imports(module)}
    assert ("recipes", "hmm") in pairs and ("benchmark", "models") not in pairs
    assert not [(user, used) for user, used in pairs if LAYERS[used] > LAYERS[user]]


def test_no_modules_import_each_other():
    graph = {module: {used for used, _ in imports(module)} for module in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_only_exported_or_lent_names_are_imported_from_another_package():
    def is_exported(module, name):
        is_there = not name or hasattr(importlib.import_module(module), name)
        return "._" not in module and not name.startswith("_") and is_there

    foreign = [(module, *one) for module in TREES for one in imports(module)]
    foreign = [one for one in foreign if package_of(one[1]) not in ("core", package_of(one[0]))]
    assert len(foreign) > 100 and not [one for one in foreign if not is_exported(*one[1:])]


def test_no_package_uses_a_private_attribute_that_it_does_not_define():
    defined = {package: {"_replace", "_asdict", "_fields"} for package in LAYERS}
    used = set()
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package_of(module)].add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[package_of(module)].add(getattr(node, "attr", getattr(node, "id", "")))
            elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
                used.add((module, node.attr))
    assert used and not [one for one in used if one[1] not in defined[package_of(one[0])] | defined["core"]]


@pytest.mark.parametrize(("one", "other"), [("models", "benchmark"), ("benchmark", "models")])
@pytest.mark.slow
def test_models_and_the_benchmark_load_nothing_of_each_other(one, other):
    work = "jaxasr.models.load().with_system('vts')" if one == "models" else "pass"
    code = f"import sys, jaxasr.{one}; {work}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert f"jaxasr.{one}" in loaded and f"jaxasr.{other}" not in loaded
