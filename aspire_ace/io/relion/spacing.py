"""Where our columns go in a STAR table, so that RELION 3.1 can join it with other tables.

Its JoinStar removes each column that another table lacks, but skips the column after each one that
it removes. It then fails if that one had to go too. So each of our columns stands between two
that other tables are likely to have.
"""

from collections.abc import Container, Iterable
from itertools import pairwise

from aspire_ace.io.relion.star import Table

_IN_EVERY_TABLE = {
    "_rlnimagename",
    "_rlnmicrographname",
    "_rlnopticsgroup",
    "_rlncoordinatex",
    "_rlncoordinatey",
    "_rlndefocusu",
    "_rlndefocusv",
    "_rlndefocusangle",
}
# How likely another table is to lack a column. Extraction writes those that begin with _rlnCtf.
_NEVER, _SELDOM, _SOMETIMES, _MOSTLY = range(4)


def spaced(table: Table, added: Container[str] = ()) -> Table:
    """A copy with our columns apart, as far as there is room. The others keep their order.

    :param added: The labels to place. Any other of ours moves only if it follows one like it.
    """
    loose = [
        label
        for before, label in pairwise(["", *table.columns])
        if label in added or (label.startswith("_ace") and before.startswith("_ace"))
    ]
    labels = [label for label in table.columns if label not in loose]
    # Gap k lies before labels[k], and is as risky as the riskier of its two neighbours.
    risks = [max(pair) for pair in pairwise([_SELDOM, *map(_risk, labels), _NEVER])]
    free = [gap for gap, risk in enumerate(risks) if risk < _MOSTLY]
    # Late gaps come first, since they change the numbers of the fewest columns.
    gaps = sorted(sorted(free, key=lambda gap: (risks[gap], -gap))[: len(loose)])
    for gap, label in reversed(list(zip(gaps, loose, strict=False))):
        labels.insert(gap, label)
    labels += loose[len(gaps) :]
    return Table(table.block, {label: table.columns[label] for label in labels})


def is_crowded(labels: Iterable[str]) -> bool:
    """Whether two of our columns are neighbours, since there was no room to set them apart."""
    return any(one.startswith("_ace") and two.startswith("_ace") for one, two in pairwise(labels))


def _risk(label: str) -> int:
    if label.lower() in _IN_EVERY_TABLE:
        return _NEVER
    if label.lower().startswith(("_rlnctf", "_rlnphaseshift")):
        return _SELDOM
    return _SOMETIMES if label.lower().startswith("_rln") else _MOSTLY
