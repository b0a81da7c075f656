import importlib.metadata
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import IPython.display
import matplotlib.pyplot as plt
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
ACCELERATOR = ROOT / "colab" / "accelerator.ipynb"
NOTEBOOKS = sorted(set((ROOT / "colab").glob("*.ipynb")) - {ACCELERATOR})
CLAIMS = {"particle-filter": "P2", "nmf": "N3", "stereo": "E1,E2", "q-gmm": "Q3", "low-rank-dnn": "D4"}


def code_cells(path):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_shows_a_table_a_plot_and_audio(path, small, once, monkeypatch):
    shown, names = [], {"__name__": "notebook"}
    monkeypatch.setattr(IPython.display, "display", lambda *own: shown.extend(own))
    monkeypatch.setattr(plt, "show", plt.close)
    plt.switch_backend("agg")
    for cell in code_cells(path)[1:]:  # test_install_cell.py runs the first.
        exec("".join(cell["source"]), names)
        if "parameters" in cell["metadata"].get("tags", ()):
            names |= {"task": small, "preset": once, "claims": CLAIMS.get(path.stem)}
    assert {"Results", "Picture", "Audio"} <= {type(own).__name__ for own in shown}
    assert (path.stem in CLAIMS) == any(type(own).__name__ == "Reproduction" for own in shown)


def test_the_accelerators_notebook_runs_the_script_of_an_uploaded_archive_but_not_of_a_wheel(tmp_path, monkeypatch):
    def run(upload):
        origin = SimpleNamespace(read_text=lambda _: json.dumps({"url": Path(upload).as_uri(), "archive_info": {}}))
        monkeypatch.setattr(importlib.metadata, "distribution", lambda _: origin)
        names = {}
        exec("import importlib.metadata, subprocess, sys, tempfile; from pathlib import Path", names)  # As cell 1 does.
        for cell in code_cells(ACCELERATOR)[1:]:
            exec("".join(cell["source"]), names)
            names["options"] = ["--tiny", "gmm"]

    shown = []
    monkeypatch.setattr(IPython.display, "display", shown.append)
    run(shutil.make_archive(tmp_path / "source", "zip", ROOT, "experiments"))
    assert re.search(r"^\| gmm \|.*\| ok: ", shown[0].data, re.MULTILINE)
    with pytest.raises(RuntimeError, match="without its source"):
        run(tmp_path / "jaxasr.whl")


@pytest.mark.parametrize(
    "name", ["README.md", "docs/index.md", "docs/systems.md", "docs/toolkit.md", "docs/reproduce.md"]
)
def test_the_pages_that_train_run(name, small, once, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / name).read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    full_size = 'data.synthetic_digits(), "quick"'
    assert full_size in code
    exec(code.replace(full_size, "sizes"), {"sizes": (small, once)})
