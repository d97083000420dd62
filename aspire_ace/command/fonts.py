"""Keeping matplotlib from writing in the user's home folder."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from unittest import mock


def import_matplotlib_in(scratch: Path) -> None:
    """Import matplotlib with its settings folder and its list of fonts in ``scratch``."""
    if "matplotlib" in sys.modules or "MPLCONFIGDIR" in os.environ:
        return
    # Finding the fonts takes seconds, so a list that the user already has is borrowed.
    with suppress(OSError, RuntimeError):
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        for folder in (caches / "matplotlib", Path.home() / ".matplotlib"):
            for fonts in folder.glob("fontlist-*.json"):
                shutil.copy(fonts, scratch)
    with mock.patch.dict(os.environ, MPLCONFIGDIR=str(scratch.absolute())):
        import_module("matplotlib.font_manager")
        import_module("matplotlib.style")
