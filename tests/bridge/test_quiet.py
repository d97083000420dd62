"""Using the package leaves no trace of ASPIRE's import."""

import os
import subprocess
import sys

import matplotlib
import pytest

pytestmark = pytest.mark.aspire

WITH_ITS_OWN_LOG = """
import logging, sys
logging.basicConfig(filename="mine.log", filemode="w")
mine, hook = logging.getLogger("mine"), sys.excepthook
before = logging.root.level, list(logging.root.handlers)

from aspire_ace import ContrastRefiner, TwoStageCWF, open_particles

assert (logging.root.level, logging.root.handlers) == before
assert sys.excepthook is hook
mine.warning("still heard")
"""

WITH_NO_LOG = """
import logging
import aspire_ace.bridge
import aspire
from aspire.utils import trange

assert list(trange(2)) == [0, 1]
assert not logging.root.handlers
print(aspire.config["nufft"]["backends"].get())
"""


def run(script, home):
    environment = {k: v for k, v in os.environ.items() if k not in ("ASPIREDIR", "XDG_CONFIG_HOME")}
    # Matplotlib, which ASPIRE imports, keeps a folder of its own.
    environment |= {"HOME": str(home), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    work = home / "work"
    work.mkdir()
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=work, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_nothing_is_written_and_the_callers_log_still_works(tmp_path):
    run(WITH_ITS_OWN_LOG, tmp_path)
    assert [path.name for path in (tmp_path / "work").iterdir()] == ["mine.log"]
    assert not list(tmp_path.rglob("ASPIRE*"))
    assert "still heard" in (tmp_path / "work" / "mine.log").read_text()


def test_the_users_aspire_configuration_applies(tmp_path):
    folder = tmp_path / ".config" / "ASPIRE"
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text("nufft: {backends: [finufft]}")
    assert run(WITH_NO_LOG, tmp_path) == "['finufft']\n"
