"""The notebooks' first cell, in a real kernel whose environment has JAX and no jaxasr, as a new Colab runtime has."""

import ensurepip
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import nbclient
import nbformat
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "colab").glob("*.ipynb"))
DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
NEXT_CELL = "import jaxasr, sys; assert jaxasr.__file__.startswith(sys.prefix); print(jaxasr.InputError.__name__)"
# As Colab's does, this dialog saves into the working folder, and renames a file whose name is taken.
COLAB = """
import pathlib, sys, types

def upload():
    saved = {{}}
    for file in map(pathlib.Path, {chosen!r}):
        name = f"{{file.stem}} (1){{file.suffix}}" if pathlib.Path(file.name).exists() else file.name
        pathlib.Path(name).write_bytes(saved.setdefault(name, file.read_bytes()))
    return saved

sys.modules["google.colab"] = types.SimpleNamespace(files=types.SimpleNamespace(upload=upload))
"""


def first_cell(path=NOTEBOOKS[0], source=""):
    cell = next(cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
    return cell.source.replace('SOURCE = ""', f"SOURCE = {str(source)!r}")


def colab(*chosen):
    return COLAB.format(chosen=list(map(str, chosen)))


class Runtime:
    """A virtual environment with links to the tests' packages, apart from jaxasr, and an empty working folder."""

    def __init__(self, folder, pip):
        self.folder, self.content = folder, folder / "content"
        self.content.mkdir()
        venv.create(folder / "venv", symlinks=True)
        self.python, self.packages = folder / "venv/bin/python", next(folder.glob("venv/lib/*/site-packages"))
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if "jaxasr" not in entry.name and entry.suffix != ".pth" and entry.name.split("-")[0] != "pip":
                (self.packages / entry.name).symlink_to(entry)
        (self.packages / "pip").symlink_to(pip)
        self.environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        self.environment |= {"IPYTHONDIR": str(folder / "ipython"), "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
        self.environment |= {"PIP_NO_COMPILE": "0", "PIP_NO_CACHE_DIR": "1"}  # pip reads "0" as: do not compile.
        if importlib.util.find_spec("hatchling"):  # With the build backend at hand, pip needs no network.
            self.environment |= {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}

    def pretend(self, name, version):
        """Make pip and `importlib.metadata` see this version of a package."""
        for link in self.packages.glob(f"{name}-*.dist-info"):
            link.unlink()
        (record := self.packages / f"{name}-{version}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")

    def run(self, *cells, folder=None):
        """What each cell prints, or the message of its error."""
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        client = nbclient.NotebookClient(notebook, timeout=180, allow_errors=True, shutdown_kernel="immediate")
        command = [str(self.python), "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        client.km = client.create_kernel_manager()
        client.km.kernel_spec.argv = command
        client.execute(cwd=str(folder or self.content), env=self.environment, cleanup_kc=True)
        return ["".join(out.get("text", out.get("evalue", "")) for out in cell.outputs) for cell in notebook.cells]

    def origin(self):
        """Where pip took jaxasr from."""
        return json.loads(next(self.packages.glob("jaxasr-*/direct_url.json")).read_text())["url"]


@pytest.fixture(scope="module")
def pip(tmp_path_factory):
    """pip's package, which an environment made by uv lacks."""
    if found := importlib.util.find_spec("pip"):
        return Path(found.origin).parent
    folder = tmp_path_factory.mktemp("pip")
    shutil.unpack_archive(next(Path(ensurepip.__file__).parent.glob("_bundled/pip-*.whl")), folder, "zip")
    return folder / "pip"


@pytest.fixture
def runtime(tmp_path, pip):
    if sys.platform == "win32":
        pytest.skip("the runtime is made of symbolic links")
    return Runtime(tmp_path, pip)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in "jaxasr", "colab":
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, pip, clone):
    builder = Runtime(tmp_path_factory.mktemp("wheel"), pip)
    command = [builder.python, "-m", "pip", "wheel", "--quiet", "--no-deps", clone]
    subprocess.run(command, cwd=builder.content, env=builder.environment, check=True, timeout=180)
    return next(builder.content.glob("jaxasr-*.whl"))


def test_all_notebooks_start_with_one_cell_whose_source_is_an_empty_form_field():
    (cell,) = {first_cell(path) for path in NOTEBOOKS}
    assert len(NOTEBOOKS) > 1 and "\nSOURCE = ''  # @param {type:\"string\"}\n" in cell


def test_a_clone_around_the_notebook_comes_before_source(runtime, clone):
    shown = runtime.run(first_cell(source="absent.whl"), NEXT_CELL, folder=clone / "colab")
    assert shown == ["", "InputError\n"] and runtime.origin() == clone.as_uri()


def test_a_wheel_works_at_once_beside_a_folder_named_jaxasr_and_is_installed_only_once(runtime, wheel):
    (runtime.content / "jaxasr").mkdir()
    (runtime.content / "pyproject.toml").write_text('[project]\nname = "jaxasr-experiments"\n')
    use = "from jaxasr import waveform; print(int(waveform(numpy.zeros(80), 8000).length))"
    shown = runtime.run("import jaxasr, numpy", first_cell(source=wheel), NEXT_CELL, use, first_cell(source="absent"))
    assert shown == ["", "", "InputError\n", "80\n", ""] and runtime.origin() == wheel.as_uri()


def test_colab_asks_for_an_upload_again_after_a_cancelled_one(runtime, wheel):
    shutil.copy(wheel, runtime.content)
    shown = runtime.run(colab(), first_cell(), colab(wheel), first_cell(), NEXT_CELL)
    assert "Set SOURCE" in shown[1] and shown[3].startswith("Upload") and shown[4] == "InputError\n"


def test_an_uploaded_archive_of_the_source_installs(runtime, clone):
    archive = shutil.make_archive(runtime.folder / "jaxasr-main", "zip", clone.parent, clone.name)
    assert runtime.run(colab(archive), first_cell(), NEXT_CELL)[-1] == "InputError\n"


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_without_pips_prefix(runtime, clone):
    repository = shutil.copytree(clone, runtime.folder / "jaxasr.git")
    for command in "init", "add .", "-c user.name=A -c user.email=a@example.com -c commit.gpgsign=false commit -m A":
        subprocess.run(["git", *command.split()], cwd=repository, check=True, capture_output=True)
    assert runtime.run(first_cell(source=repository.as_uri()), NEXT_CELL) == ["", "InputError\n"]


def test_with_nothing_given_it_says_what_to_give_and_a_bare_name_is_a_path(runtime):
    runtime.environment["PIP_NO_INDEX"] = "1"
    nothing, bare_name, after = runtime.run(first_cell(), first_cell(source="jaxasr"), NEXT_CELL)
    assert nothing == "Set SOURCE to jaxasr's git URL, wheel or folder, and run this cell again."
    assert str(runtime.content / "jaxasr") in bare_name and "does not exist" in bare_name
    assert after == "No module named 'jaxasr'"


def test_a_jax_below_the_projects_floor_is_named(runtime, wheel):
    (floor,) = (line.removeprefix("jax>=") for line in DEPENDENCIES if line.startswith("jax>="))
    runtime.pretend("jax", "0.8.0")
    (message,) = runtime.run(first_cell(source=wheel))
    assert message.startswith(f"jaxasr needs JAX {floor} or later and this runtime has 0.8.0")


@pytest.mark.parametrize("name, before", [("jaxlib", ""), ("numpy", "import numpy")])
def test_pip_may_replace_neither_jax_nor_an_imported_package_and_shows_why_it_failed(runtime, wheel, name, before):
    runtime.environment["PIP_NO_INDEX"] = "1"
    runtime.pretend(name, "0.1")
    _, message = runtime.run(before, first_cell(source=wheel))
    assert message.startswith("pip could not install jaxasr") and f"(constraint) {name}==0.1" in message


@pytest.mark.parametrize(("flax", "is_asked_for"), [("0.11.2", True), ("0.12.10", False)])
def test_a_flax_that_fails_beside_colabs_jax_is_upgraded_even_if_jaxasr_is_there(runtime, flax, is_asked_for):
    runtime.environment["PIP_NO_INDEX"] = "1"
    for name, version in ("jaxasr", "0.1.0"), ("jax", "0.11.2"), ("flax", flax):
        runtime.pretend(name, version)
    (message,) = runtime.run(first_cell())
    assert ("flax>=0.12.10" in message) == is_asked_for == bool(message)
