import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", ["library.md", "particle-filter.md", "q-gmm.md", "nmf.md", "stereo.md", "low-rank-dnn.md"]
)
def test_the_examples_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {"__name__": "example"})


def test_links_lead_somewhere():
    prose = {page: re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL) for page in PAGES}
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", prose[page])]
    assert links and not [link for link in links if not link.exists()]


def test_the_api_page_lists_every_export_and_no_other():
    rows = dict(
        re.findall(r"^\| `(jaxasr\S*)` \|.*\|(.*)\|$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    )
    assert "jaxasr" in rows
    for package, names in rows.items():
        exported = {name for name in importlib.import_module(package).__all__ if f"{package}.{name}" not in rows}
        assert set(re.findall(r"`(\w+)`", names)) == exported
