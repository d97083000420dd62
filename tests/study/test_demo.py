"""The demo's count of the junk that was found."""

import numpy as np

from aspire_ace.command.demo import _junk_found


def test_each_kind_of_junk_is_counted_by_its_own_flags():
    kinds = np.repeat(["ok", "empty", "ice", "carbon", "aggregate", "streak"], [9, 1, 2, 3, 4, 5])
    flags = np.array(["outlier", "empty", "ok"] * 8)
    lines = _junk_found(kinds, flags)[1:]
    counts = [" ".join(line.split()[-3:]) for line in lines]
    assert counts == ["1 of 1", "1 of 2", "2 of 3", "3 of 4", "3 of 5"]
