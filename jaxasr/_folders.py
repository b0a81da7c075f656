"""Where corpora and cached results live."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("JAXASR_CACHE") or platformdirs.user_cache_dir("jaxasr")).expanduser()


def data_folder(given: str | os.PathLike[str] | None = None) -> Path:
    return Path(given or os.environ.get("JAXASR_DATA") or cache_folder() / "data").expanduser()
