"""Set-up that all tests share."""

from pathlib import Path

import pytest
from hypothesis import settings

from aspire_ace.bridge.quiet import import_aspire_quietly

# Before any test module imports ASPIRE, which would leave logs/ in the working folder.
import_aspire_quietly()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real particles and maps, which is no part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real data in ../shared/data, beside the repository")
    return folder
