"""Which files a command may write."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from jaxasr.core._errors import InputError, some
from jaxasr.io.files import PathLike, require_not_input, require_writable


def require_free(outputs: Collection[PathLike], inputs: Iterable[PathLike | None], force: bool) -> None:
    """Before any work, refuse to replace an input or, without `--force`, any other file."""
    require_not_input(outputs, inputs)
    if folders := [str(path) for path in outputs if os.path.isdir(path) or str(path).endswith(("/", os.sep))]:
        raise InputError(f"{folders[0]} is a folder, but the output is one file; give it a file's name")
    if (present := sorted(str(path) for path in outputs if os.path.isfile(path))) and not force:
        verb = "exist and are" if present[1:] else "exists and is"
        raise InputError(f"{some(present, 3)} {verb} not replaced; choose another output, or add --force")
    for folder in {Path(path).parent for path in outputs if os.path.isfile(path) or not os.path.exists(path)}:
        require_writable(next(filter(os.path.lexists, [folder, *folder.parents])), "choose another output")
