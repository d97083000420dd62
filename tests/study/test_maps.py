"""Maps from files."""

import numpy as np
import pytest
from aspire.volume import Volume

from aspire_ace import InputError
from aspire_ace.study import load_map, phantom

pytestmark = pytest.mark.aspire


def test_a_map_that_aspire_saved_is_read_and_a_stack_of_them_refused(tmp_path):
    density = phantom("rod", 12)
    Volume(density).save(str(tmp_path / "one.mrc"))
    Volume(np.stack([density, density])).save(str(tmp_path / "two.mrc"))
    np.testing.assert_array_equal(load_map(tmp_path / "one.mrc"), density)
    with pytest.raises(InputError, match=r"shape \(2, 12, 12, 12\)"):
        load_map(tmp_path / "two.mrc")
