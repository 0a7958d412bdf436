"""What the methods that estimate affine transforms share: two spaces, four forms, and classes."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, RegressionTree, Transform
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..formats.regtree import MAX_CLASSES
from ..stats.accumulate import Statistics
from ..stats.affine import AffineStats
from ..stats.gaussian import GaussianStats
from .base import Method, is_count, require
from .classes import build_tree, with_tree
from .context import Context
from .solvers.expected import average_speaker, one_frame, one_frame_of_model
from .solvers.forms import check_form, free_entries


@dataclass
class _Kept:
    """What is kept from one pass over a speaker to the next."""

    transform: Transform | None = None  #: the latest
    converted: tuple[Statistics, Statistics] | None = None  #: statistics of Gaussians, and those of their transform
    one_frame: dict[AcousticModel | GaussianStats, AffineStats] = field(default_factory=dict)


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class TransformMethod(Method):
    """A method whose result is a transform of the features or of the means. A new one needs only `solve`."""

    estimates_transform = True

    space: str = "feature"
    form: str = "full"
    classes: int = 1
    regtree: RegressionTree | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_form(self.form)
        require(is_count(self.classes) and self.classes <= MAX_CLASSES, "classes", self.classes, f"1 to {MAX_CLASSES}")
        if self.classes > 1 and self.regtree is not None:
            raise OptionError("`classes` and `regtree` both give classes. Drop one of them.")

    @abstractmethod
    @shared_parameters
    def solve(self, stats: Statistics, context: Context) -> Transform:
        """Estimate the transform. In either space, the sums of `stats` are AffineStats by class.

        Returns
        -------
        Transform
            With the classes of `context.tree`.
        """

    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        transform = with_tree(self.solve(self.affine(stats, context), context), context.tree)
        context.state(_Kept).transform = transform
        return self.adapted(transform, context)

    @shared_parameters
    def adapted(self, transform: Transform, context: Context) -> Adaptation:
        """Make an adaptation of a transform.

        Parameters
        ----------
        transform : Transform
            In this method's space.

        Returns
        -------
        Adaptation
            `context.base` with `transform` on top.
        """
        if self.space == "feature":
            return replace(context.base, features=transform)
        return context.base.moved(context.acoustics.model, transform)

    def neutral(self, context: Context) -> Adaptation:
        return self.adapted(Transform.identity(context.acoustics.model.dim, context.tree), context)

    def fall_back(self, context: Context) -> Adaptation:
        usual = self.of_profile(context)
        if usual is None and not context.current.parts and context.acoustics.alignment_model is not None:
            usual = average_speaker(context.acoustics, self.space)  # The identity does not suit a SAT model.
        if usual is None:
            return self.start(context)
        return self.adapted(replace(Transform.identity(len(usual), context.tree), matrices=usual[None]), context)

    @shared_parameters
    def of_profile(self, context: Context) -> Array | None:
        """Get the feature matrix of the speaker's last session.

        Returns
        -------
        ndarray of shape (dim, dim + 1), or None
            None if there is none, or this is a transform of the means.
        """
        features = context.profile.features
        return features.matrices[0] if features is not None and self.space == "feature" else None

    def context(self, acoustics: Acoustics, start: Adaptation | None, supervised: bool = True) -> Context:
        context = super().context(acoustics, start, supervised)
        model = acoustics.model
        base = context.base
        free_entries(self.form, model.dim)
        if self.regtree is not None and not np.array_equal(self.regtree.bounds, model.bounds):
            raise AdaptError(f"The regression tree is not for {model!r}. Make it with gmm-make-regtree and this model.")
        context.tree = self.regtree or (build_tree(acoustics, self.classes) if self.classes > 1 else None)
        if self.space == "model" and context.tree is None:
            context.tree = build_tree(acoustics, 1)
        # An earlier transform of this kind is estimated again; anything else is built upon.
        if self.space == "feature":
            context.base = replace(base, features=None)
        elif not base.sets_means:
            context.base = replace(base, means=None)
        return context

    @shared_parameters
    def affine(self, stats: Statistics, context: Context) -> Statistics:
        """Turn statistics into those of a transform.

        Returns
        -------
        Statistics
            With AffineStats as their sums.
        """
        if self.space == "feature":
            return stats
        passes = context.state(_Kept)
        if passes.converted is None or passes.converted[0] is not stats:
            parts = [
                replace(part, sums=part.sums.for_means(context.model, context.tree)) for part in stats.halves or [stats]
            ]
            passes.converted = (stats, Statistics.of_halves(*parts) if stats.halves else parts[0])
        return passes.converted[1]

    @shared_parameters
    def so_far(self, context: Context) -> Array:
        """Get this method's transform before the present iteration.

        Returns
        -------
        ndarray of shape (classes, dim, dim + 1)
            A matrix for each class.
        """
        return self._by_leaf(context.current, context)

    def _by_leaf(self, adaptation: Adaptation, context: Context) -> Array:
        leaves = context.tree.num_leaves if context.tree else 1
        model = context.acoustics.model
        part = adaptation.features if self.space == "feature" else adaptation.means
        if self.space == "model" and context.base.sets_means:
            base = context.base
            is_base = adaptation.gaussians is base.gaussians and adaptation.model_part is base.model_part
            part = None if is_base else context.state(_Kept).transform
        if part is None:
            part = Transform.identity(model.dim)
        if part.is_global or context.tree is None:
            return part.matrices.take([part.of_leaf[0]] * leaves, 0)
        first_members = np.unique(context.tree.leaf_of, return_index=True)[1]
        return part.matrices[part.of_gaussian(model.num_gaussians)[first_members]]

    def auxiliary(self, stats: Statistics, adaptation: Adaptation, context: Context) -> float:
        if self.space == "model" and context.base.sets_means:
            return super().auxiliary(stats, adaptation, context)
        sums = self.affine(stats, context).sums
        return sum(sums[leaf].auxiliary(matrix) for leaf, matrix in enumerate(self._by_leaf(adaptation, context)))

    @shared_parameters
    def expected(self, context: Context) -> AffineStats:
        """Get the statistics of one frame that fits the model exactly.

        Returns
        -------
        AffineStats
            By class. They give the identity.
        """
        return self._of_one_frame(context, context.model)

    @shared_parameters
    def typical(self, context: Context) -> AffineStats:
        """Get the statistics of one training frame as it came.

        Returns
        -------
        AffineStats
            By class. Only for a SAT model do they differ from `expected`.
        """
        return (
            self.expected(context) if context.base.parts else self._of_one_frame(context, context.acoustics.unadapted)
        )

    def _of_one_frame(self, context: Context, source: AcousticModel | GaussianStats) -> AffineStats:
        acoustics = context.acoustics
        known = context.state(_Kept).one_frame
        if context.model is acoustics.model:
            return one_frame_of_model(acoustics, source, self.space, context.tree)
        if source not in known:
            known[source] = one_frame(acoustics, context.model, source, self.space, context.tree)
        return known[source]
