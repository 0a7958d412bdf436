"""Methods from options that name files."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..estimators.base import Method
from ..estimators.priors.learnt import load_prior
from ..estimators.registry import OptionText, method
from ..formats import model as model_format
from ..formats.regtree import load_regtree
from ..stats.gaussian import GaussianStats
from ..storage.files import FileName
from ..system.system import System, as_system


@shared_parameters
def load_accumulators(path: FileName, system: System | FileName) -> GaussianStats:
    """Read the statistics of a model's training data.

    Parameters
    ----------
    path : str or path
        A file that gmm-sum-accs wrote.

    Returns
    -------
    GaussianStats
        For the `accumulators` of `DLLR`.
    """
    return GaussianStats.dense(*model_format.load_accumulators(path, as_system(system).model))


def load_method(
    name: str,
    system: System,
    *,
    prior: FileName | None = None,
    regtree: FileName | None = None,
    accumulators: FileName | None = None,
    assignments: Iterable[str] = (),
    **options: Any,
) -> Method:
    """As `method`, reading the files and checking them against the system. `assignments` are NAME=VALUE."""
    model = system.model
    origin = system.chain.origin
    if prior is not None:
        options["prior"] = load_prior(prior)
        options["prior"].check(model, origin)
    if regtree is not None:
        options["regtree"] = tree = load_regtree(regtree)
        if not np.array_equal(tree.bounds, model.bounds):
            raise AdaptError(
                f"{regtree} and {origin} do not belong together: the tree is for other Gaussians. "
                "Make it with gmm-make-regtree and this model."
            )
    if accumulators is not None:
        options["accumulators"] = load_accumulators(accumulators, system)
    for assignment in assignments:
        field, equals, value = assignment.partition("=")
        field = field.replace("-", "_")
        if not equals or not field.isidentifier() or field == "name":
            raise OptionError(f"`assignments` is {assignment!r}. Give a field and its value, as in tau=50.")
        options[field] = OptionText(value)
    return method(name, **options)
