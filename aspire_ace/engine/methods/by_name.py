"""The estimators of contrast, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from aspire_ace.core.dataset import Dataset
from aspire_ace.engine.methods.default import fit_default
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.methods.paper import fit_by_paper
from aspire_ace.engine.preparation import PreparedDataset
from aspire_ace.engine.rescaled import without_scales


@dataclass(frozen=True)
class Method:
    """:param makes_views: Whether it learns classes, and so a model that can be saved."""

    fit: Callable[[PreparedDataset], Findings]
    makes_views: bool

    def input_of(self, dataset: Dataset) -> Dataset:
        """The data set as this method sees it.

        A refined CTF scale is near 0 for an empty pick, and would hide that the pick is empty. So
        the views are compared with the images without it.
        """
        return without_scales(dataset) if self.makes_views else replace(dataset, scales=None)


DEFAULT = Method(fit_default, makes_views=True)

METHODS = {
    "posterior": DEFAULT,
    **{name: Method(partial(fit_by_paper, method=name), False) for name in ("gs", "sdp", "cwf")},
}
