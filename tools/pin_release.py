"""Record what a release offers, so that the tests can hold every later version to it.

    python tools/pin_release.py CHECKOUT

Run it with the release installed, and give it a checkout of that release. It writes the signatures, attributes, flags,
system names and the manual's Python examples to tests/released/COMMIT.json, and never replaces that file.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent.parent / "tests" / "released"


def main(checkout: Path) -> None:
    sys.path.append(str(FOLDER.parent))
    from surface import commands, public_names, systems

    commit = subprocess.run(["git", "rev-parse", "--short=7", "HEAD"], cwd=checkout, capture_output=True, check=True)
    pages = [checkout / "README.md", *sorted((checkout / "docs").rglob("*.md"))]
    examples = {page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in pages}
    sections = {
        "names": public_names(),
        "commands": commands(),
        "systems": systems(),
        "examples": {page: blocks for page, blocks in examples.items() if blocks},
    }
    lines = (  # One line for each entry keeps the file short and searchable.
        f'"{title}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for title, entries in sections.items()
    )
    with (FOLDER / f"{commit.stdout.decode().strip()}.json").open("x") as file:
        file.write("{\n" + "\n},\n".join(lines) + "\n}\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
