"""What adapting to a speaker gives: changes to the features, to the model, or to both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, affine, are_indices, identity, union
from ..docstrings import shared_parameters
from ..errors import AdaptError, UtteranceError
from .model import AcousticModel
from .model_part import MeanTransform, ModelPart, moved_means


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTree:
    """Classes of Gaussians. Leaves come first, a parent comes after its children, the root is last.

    Parameters
    ----------
    parents : ndarray of shape (nodes,)
        The root is its own parent.
    leaf_of : ndarray of shape (gaussians,)
        Each Gaussian's class.
    bounds : ndarray of shape (pdfs + 1,)
        As in `AcousticModel`. Kaldi names a Gaussian by its pdf.
    """

    parents: Array
    leaf_of: Array
    bounds: Array

    def __repr__(self) -> str:
        return f"RegressionTree({self.num_leaves} classes)"

    @classmethod
    def single(cls, bounds: Array) -> RegressionTree:
        """The tree whose one class holds every Gaussian."""
        return cls(np.zeros(1, np.int64), np.zeros(bounds[-1], np.int64), bounds)

    @cached_property
    def num_leaves(self) -> int:
        return int(self.leaf_of.max()) + 1

    @cached_property
    def below(self) -> Array:
        """(nodes, leaves) whether a leaf lies in a node's subtree."""
        below = np.eye(len(self.parents), self.num_leaves, dtype=bool)
        for node, parent in enumerate(self.parents[:-1]):
            below[parent] |= below[node]
        return below


@dataclass(frozen=True, eq=False, repr=False)
class Transform:
    """One affine matrix for all Gaussians, or one for each regression class.

    Parameters
    ----------
    matrices : ndarray of shape (count, dim, dim + 1)
        Each with its offset as the last column.
    of_leaf : ndarray of shape (leaves,)
        For each class of `tree`, the index of its matrix.
    tree : RegressionTree or None
        The classes; None for a global transform.
    """

    matrices: Array
    of_leaf: Array = field(default_factory=lambda: np.zeros(1, np.int64))
    tree: RegressionTree | None = None

    def __repr__(self) -> str:
        count, rows, columns = self.matrices.shape
        return f"Transform({f'{count} of ' if count > 1 else ''}{rows} x {columns})"

    @classmethod
    def single(cls, matrix: Array) -> Transform:
        """Make a global transform.

        Parameters
        ----------
        matrix : ndarray of shape (dim, dim + 1)
            With the offset last.

        Returns
        -------
        Transform
            The same for all Gaussians.
        """
        return cls(np.asarray(matrix, np.float64)[None])

    @classmethod
    def identity(cls, dim: int, tree: RegressionTree | None = None) -> Transform:
        """Make the transform that changes nothing.

        Parameters
        ----------
        dim : int
            The dimension of the features.
        tree : RegressionTree, optional
            Its classes.

        Returns
        -------
        Transform
            One identity matrix, which all classes share.
        """
        return cls(identity(dim)[None], np.zeros(tree.num_leaves if tree else 1, np.int64), tree)

    @property
    def is_global(self) -> bool:
        """Whether one matrix serves all Gaussians."""
        return len(self.matrices) == 1

    @property
    def by_leaf(self) -> Array:
        """The matrix of each class, of shape (leaves, dim, dim + 1)."""
        return self.matrices[self.of_leaf]

    def of_gaussian(self, count: int) -> Array:
        """Say which matrix each Gaussian takes.

        Parameters
        ----------
        count : int
            The model's number of Gaussians.

        Returns
        -------
        ndarray of shape (count,)
            Indices into `matrices`.
        """
        return np.zeros(count, np.int64) if self.tree is None else self.of_leaf[self.tree.leaf_of]

    def move(self, means: Array) -> Array:
        """Transform each Gaussian's mean by its own matrix.

        Parameters
        ----------
        means : ndarray of shape (gaussians, dim)
            All means of the model.

        Returns
        -------
        ndarray of shape (gaussians, dim)
            The new means.
        """
        return moved_means(means, self.matrices, self.of_gaussian(len(means)))


@dataclass(frozen=True, eq=False, repr=False)
class GaussianUpdate:
    """New parameters for the Gaussians in `index`; None leaves a kind of parameter as it is.

    Parameters
    ----------
    index : ndarray of shape (count,)
        The Gaussians' numbers, ascending.
    means : ndarray of shape (count, dim), optional
        Their new means.
    variances : ndarray of shape (count, dim), optional
        Their new variances.
    weights : ndarray of shape (count,), optional
        Their new mixture weights.
    """

    index: Array
    means: Array | None = None
    variances: Array | None = None
    weights: Array | None = None

    def __repr__(self) -> str:
        return f"GaussianUpdate({', '.join(self.parameters)} of {len(self.index)} Gaussians)"

    @classmethod
    def whole(cls, model: AcousticModel) -> GaussianUpdate:
        """Take all parameters of a model.

        Parameters
        ----------
        model : AcousticModel
            The source of the parameters.

        Returns
        -------
        GaussianUpdate
            It turns any model of the same layout into this one.
        """
        return cls(np.arange(model.num_gaussians), model.means, model.variances, model.weights)

    @property
    def parameters(self) -> dict[str, Array]:
        """Those of `means`, `variances` and `weights` that it has, by name."""
        named = {"means": self.means, "variances": self.variances, "weights": self.weights}
        return {name: values for name, values in named.items() if values is not None}

    @shared_parameters
    def apply(self, model: AcousticModel) -> AcousticModel:
        """Put the new parameters into a model.

        Returns
        -------
        AcousticModel
            A changed copy.
        """
        changed = {name: getattr(model, name).copy() for name in self.parameters}
        for name, values in self.parameters.items():
            changed[name][self.index] = values
        return model.changed(**changed)


@dataclass(frozen=True)
class Iteration:
    """What one iteration did (Lujan-Mares et al., section 3). Gains and likelihoods are per frame."""

    log_likelihood: float  #: of the adaptation data, before the step
    auxiliary_gain: float
    identity_distance: float | None = None  #: of the step's own transform, in the Frobenius norm
    contribution: float | None = None  #: the step's share of the way to the last transform
    expected_accuracy: float | None = None  #: after a discriminative step


@dataclass(frozen=True, eq=False, repr=False)
class Adaptation:
    """A speaker's adaptation. On the model's side, `means` applies first, then `gaussians`, then `model_part`.

    Parameters
    ----------
    features : Transform, optional
        Of the features.
    means : Transform, optional
        Of the means.
    gaussians : GaussianUpdate, optional
        New parameters of single Gaussians.
    frames : float
        The weighted frames that it was estimated from.
    iterations : tuple of Iteration
        The likelihood and the gain of each iteration.
    fallback : str or None
        Why nothing could be estimated.
    steps : tuple of Adaptation
        The result of each iteration, with `keep_iters`.
    origin : mapping
        Where the speaker came from, for the summary.
    model_part : ModelPart, optional
        What ``space="both"`` changes in the model. `transform_model` applies it.
    """

    features: Transform | None = None
    means: Transform | None = None
    gaussians: GaussianUpdate | None = None
    frames: float = 0.0
    iterations: tuple[Iteration, ...] = ()
    fallback: str | None = None
    steps: tuple[Adaptation, ...] = ()
    origin: Mapping[str, Any] = field(default_factory=dict)
    model_part: ModelPart | None = None

    def __repr__(self) -> str:
        parts = [f"{name}={part!r}" for name, part in self.parts.items()] or ["none"]
        note = f"fell back: {self.fallback}" if self.fallback else f"{self.frames:.0f} frames"
        return f"Adaptation({', '.join(parts)}; {note})"

    @property
    def parts(self) -> dict[str, Transform | GaussianUpdate | ModelPart]:
        """Those of `features`, `means`, `gaussians` and `model_part` that it has, by name."""
        names = ("features", "means", "gaussians", "model_part")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def fold_of(self) -> Mapping[str, int]:
        """By key, the fold of each utterance that the model part was estimated on without a transcript."""
        return {} if self.model_part is None else self.model_part.fold_of

    def for_utterance(self, key: str) -> Adaptation:
        """Choose the adaptation under which an utterance is recognised.

        Parameters
        ----------
        key : str
            The utterance's name.

        Returns
        -------
        Adaptation
            If the utterance is in a fold, the one whose model part comes from the other folds, and so cannot repeat
            the errors of its first pass. Otherwise this one. It is the same object for the same fold.
        """
        return self._without_fold[self.fold_of[key]] if key in self.fold_of else self

    @cached_property
    def _without_fold(self) -> dict[int, Adaptation]:
        assert self.model_part is not None
        return {fold: replace(self, model_part=self.model_part.without(fold)) for fold in set(self.fold_of.values())}

    @property
    def matrix(self) -> Array:
        """The (D, D+1) matrix of an adaptation that is one global transform, or the features' under a `model_part`."""
        parts = [part for name, part in self.parts.items() if name != "model_part" or self.features is None]
        if len(parts) != 1 or not isinstance(parts[0], Transform) or not parts[0].is_global:
            raise ValueError(f"{self!r} is not one global transform; see its features, means and gaussians")
        return parts[0].matrices[0]

    @property
    def is_finite(self) -> bool:
        """Whether every number is finite in the single precision that Kaldi's files have."""
        arrays = [part.matrices for part in (self.features, self.means) if part]
        arrays += self.gaussians.parameters.values() if self.gaussians else []
        arrays += [later.matrices for later in self.model_part.later] if self.model_part else []
        return all(np.all(np.abs(values) < 1e30) for values in arrays)

    @property
    def sets_means(self) -> bool:
        """Whether it gives some means outright, so that a further mean transform cannot replace its own."""
        return self.model_part is not None or (self.gaussians is not None and self.gaussians.means is not None)

    def neutral(self) -> Adaptation:
        """Make an adaptation that changes nothing.

        Returns
        -------
        Adaptation
            With the same kinds of parts, and so the same kinds of files.
        """
        features, means = (
            part and Transform.identity(part.matrices.shape[1], part.tree) for part in (self.features, self.means)
        )
        update = self.gaussians
        emptied = update and GaussianUpdate(
            update.index[:0], **{name: values[:0] for name, values in update.parameters.items()}
        )
        return Adaptation(features, means, emptied, model_part=self.model_part and ModelPart())

    @shared_parameters
    def transform_features(self, features: Array) -> Array:
        """Apply the feature transform, which must be global.

        Returns
        -------
        ndarray of shape (frames, dim)
            The features that the adapted model expects.
        """
        if self.features is None:
            return features
        if not self.features.is_global:
            raise ValueError("a feature transform with several classes gives no single stream of features")
        features = np.asarray(features)
        matrix = self.features.matrices[0]
        if features.shape[-1:] != (len(matrix),):
            raise UtteranceError(
                "its features are not the model's", f"shape {features.shape}, for {len(matrix)} columns"
            )
        return affine(matrix, features if features.dtype.kind == "f" else features.astype(np.float32))

    @shared_parameters
    def transform_model(self, model: AcousticModel) -> AcousticModel:
        """Apply `means`, `gaussians` and `model_part`.

        Returns
        -------
        AcousticModel
            The adapted model; `model` itself if only features are adapted.
        """
        check_adaptation(self, model)
        if self.means is not None:
            model = model.changed(means=self.means.move(model.means))
        if self.gaussians is not None:
            model = self.gaussians.apply(model)
        return model if self.model_part is None else self.model_part.apply(model)

    @shared_parameters
    def updated(self, model: AcousticModel, update: GaussianUpdate) -> Adaptation:
        """Put new parameters of single Gaussians on top.

        Parameters
        ----------
        update : GaussianUpdate
            It wins where both set a parameter.

        Returns
        -------
        Adaptation
            One that does both. A `model_part` goes into its `gaussians`, and loses its folds.
        """
        if self.model_part is not None:
            whole = GaussianUpdate.whole(update.apply(self.transform_model(model)))
            return replace(self, gaussians=whole, model_part=None)
        if self.gaussians is not None and not _covers(update, self.gaussians):
            index = union(self.gaussians.index, update.index)
            final = update.apply(self.transform_model(model))
            names = {*self.gaussians.parameters, *update.parameters}
            update = GaussianUpdate(index, **{name: getattr(final, name)[index] for name in names})
        return replace(self, gaussians=update)

    @shared_parameters
    def moved(self, model: AcousticModel, transform: Transform) -> Adaptation:
        """Put a transform of the means on top.

        Parameters
        ----------
        transform : Transform
            Of the means that this adaptation gives.

        Returns
        -------
        Adaptation
            One that does both.
        """
        if self.model_part is not None:
            class_of = transform.of_gaussian(model.num_gaussians)[: 0 if transform.is_global else None]
            later = (*self.model_part.later, MeanTransform(transform.matrices.astype(np.float32), class_of))
            return replace(self, model_part=replace(self.model_part, later=later))
        if self.means is None and not self.sets_means:
            return replace(self, means=transform)
        means = transform.move(self.transform_model(model).means)
        return self.updated(model, GaussianUpdate(np.arange(len(means)), means))


def absorbing(adaptation: Adaptation, offset: Array, model: AcousticModel) -> Adaptation:
    """What does for features x that which `adaptation` does for x + `offset` (D,). It has the same kinds of parts."""
    if not (offset.any() and adaptation.parts):
        return adaptation
    adaptation = replace(adaptation, steps=tuple(absorbing(step, offset, model) for step in adaptation.steps))
    if (features := adaptation.features) is not None:
        matrices = features.matrices.copy()
        matrices[:, :, -1] += matrices[:, :, :-1] @ offset
        return replace(adaptation, features=replace(features, matrices=matrices))
    if adaptation.model_part is not None:
        return adaptation.moved(model, Transform.single(np.column_stack([np.eye(model.dim), -offset])))
    if (means := adaptation.means) is None:
        moved = adaptation.transform_model(model).means - offset
        return adaptation.updated(model, GaussianUpdate(np.arange(len(moved)), moved))
    matrices = means.matrices.copy()
    matrices[:, :, -1] -= offset
    update = adaptation.gaussians
    if update is not None and update.means is not None:
        update = replace(update, means=update.means - offset)
    return replace(adaptation, means=replace(means, matrices=matrices), gaussians=update)


def on_top(base: Adaptation, top: Adaptation, model: AcousticModel) -> Adaptation:
    """What a method gave, with what it was to build on, whether or not it has included that itself."""
    result = replace(top, **dict.fromkeys(top.parts) | base.parts)  # type: ignore[arg-type]
    if top.features is not None:
        result = replace(result, features=top.features)
    if top.means is not None and top.means is not base.means:
        includes_base = any(part is base.parts.get(name) for name, part in top.parts.items())
        result = replace(result, means=top.means) if includes_base else result.moved(model, top.means)
    if top.gaussians is not None and top.gaussians is not base.gaussians:
        result = result.updated(model, top.gaussians)
    if top.model_part is not None and top.model_part is not base.model_part:
        result = replace(result, model_part=top.model_part)
    return result


def _covers(update: GaussianUpdate, earlier: GaussianUpdate) -> bool:
    return earlier.parameters.keys() <= update.parameters.keys() and bool(np.isin(earlier.index, update.index).all())


def check_adaptation(adaptation: Adaptation, model: AcousticModel) -> None:
    """Raise unless all its parts have the model's shapes."""
    fits = True
    dim = model.dim
    count = model.num_gaussians
    for part in filter(None, (adaptation.features, adaptation.means)):
        fits &= part.matrices.shape[1:] == (dim, dim + 1) and are_indices(part.of_leaf, len(part.matrices))
        if (tree := part.tree) is not None:
            fits &= tree.leaf_of.shape == (count,) and are_indices(tree.leaf_of, len(part.of_leaf))
    if (update := adaptation.gaussians) is not None:
        fits &= are_indices(update.index, count)
        for name, values in update.parameters.items():
            fits &= values.shape == (len(update.index), *getattr(model, name).shape[1:])
    if adaptation.model_part is not None:
        fits &= adaptation.model_part.fits(model)
    if not fits:
        raise AdaptError(f"The adaptation is not for {model!r}. Give one that was estimated with this model.")
