"""Importing ASPIRE without its side effects."""

import json
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest import mock


def import_aspire_quietly() -> None:
    """Import ASPIRE, leaving the file system, logging and ``sys.excepthook`` as they were.

    A plain ``import aspire`` makes ``logs/`` and a configuration folder, replaces the root
    logger's handlers and disables every other logger. Where the caller has already imported
    ASPIRE, nothing happens here. The user's ASPIRE configuration still applies.
    """
    if "aspire" in sys.modules:
        return
    own_settings = _user_configuration()
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"logging": {"log_dir": scratch, "log_exceptions": 0}}
        Path(scratch, "config.yaml").write_text(json.dumps(settings))  # JSON is YAML
        with (
            mock.patch.dict(os.environ, ASPIREDIR=scratch),
            mock.patch("logging.config.fileConfig"),
            mock.patch("logging.basicConfig"),
        ):
            aspire = import_module("aspire")
    if own_settings is not None:
        aspire.config.set_file(str(own_settings))
    # ASPIRE's progress bars ask its console handler for its level, and fail without one.
    aspire.config["logging"]["tqdm_disable"] = True
    # Older releases bring in Ray here, which installs a hook of its own.
    with mock.patch("sys.excepthook", sys.excepthook):
        import_module("aspire.classification")


def _user_configuration() -> Path | None:
    """The file that ASPIRE would read, found without making its folder."""
    from confuse.util import config_dirs

    if "ASPIREDIR" in os.environ:
        folders = [Path(os.environ["ASPIREDIR"]).expanduser()]
    else:
        folders = [Path(folder, "ASPIRE") for folder in config_dirs()]
    files = (folder / "config.yaml" for folder in folders)
    return next((file for file in files if file.is_file()), None)
