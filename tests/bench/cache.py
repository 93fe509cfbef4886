"""Data that is slow to build, kept between runs."""

import shutil
from collections.abc import Callable
from pathlib import Path

from tests.support.process import REPOSITORY

CACHE_ROOT = REPOSITORY / ".cache" / "bench"


def cached_folder(name: str, recipe: str, build: Callable[[Path], None]) -> Path:
    """Returns a folder filled by `build`, which runs again only when `recipe` changes."""
    folder = CACHE_ROOT / name
    stamp = folder / "recipe"
    if stamp.exists() and stamp.read_text() == recipe:
        return folder
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    build(folder)
    # Written last, so that an interrupted build is not mistaken for a finished one.
    stamp.write_text(recipe)
    return folder
