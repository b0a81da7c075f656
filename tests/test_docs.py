import importlib
import inspect
import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "library.md",
        "particle-filter.md",
        "q-gmm.md",
        "nmf.md",
        "stereo.md",
        "low-rank-dnn.md",
        "recipes.md",
        "sentences.md",
        "enhancer.md",
        "speech-detector.md",
    ],
)
def test_the_examples_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {"__name__": "example"})


def test_links_lead_somewhere():
    prose = {page: re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL) for page in PAGES}
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", prose[page])]
    assert links and not [link for link in links if not link.exists()]


def test_every_public_package_has_an_api_page_with_its_public_modules():
    packages = {".".join(file.parent.relative_to(ROOT).parts) for file in (ROOT / "jaxasr").rglob("__init__.py")}
    public = {package for package in packages if "._" not in package} - {"jaxasr.core"}
    pages = {package: f"api/{package.removeprefix('jaxasr.')}.md" for package in public}
    assert {f"api/{file.name}" for file in (ROOT / "docs" / "api").iterdir()} == set(pages.values())
    for package, page in pages.items():
        loaded = importlib.import_module(package)
        modules = {f"{package}.{name}" for name in loaded.__all__ if inspect.ismodule(getattr(loaded, name))}
        shown = re.findall(r"^::: (\S+)$", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE)
        assert set(shown) == {package} | (modules - public)
        assert f"({page})" in (ROOT / "docs" / "api.md").read_text("utf-8")
