"""The methods that are made of others: MAP on top of MAP-LR, and the default."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from ..core.acoustics import Acoustics
from ..core.adaptation import RegressionTree
from ..docstrings import shared_parameters
from ..errors import OptionError
from .base import Method, require
from .emap import EMAP
from .map import MAP
from .maplr import MAPLR
from .priors.learnt import Prior
from .smap import SMAP
from .stack import Composite
from .variance import VarianceScaling


@dataclass(frozen=True, kw_only=True, repr=False)
class _OnTransform(Composite):
    prior: Prior | None = None
    form: str = "full"
    classes: int = 1
    regtree: RegressionTree | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._transform  # noqa: B018 - it checks the options

    @cached_property
    def _transform(self) -> Method:
        return self._build(MAPLR, space="feature" if self.space == "both" else self.space)

    def _build(self, kind: type[Method], **overrides: Any) -> Method:
        """A stage, with those of this method's options that it has."""
        shared = {item.name: getattr(self, item.name) for item in fields(kind) if hasattr(self, item.name)}
        return kind(**shared | overrides)


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class MAPMLLR(_OnTransform):
    """MAP with the means that MAPLR gives as its prior means (Pirhosseinloo and Javadi, section II).

    Parameters
    ----------
    tau : float, optional
        The frames that a mean's prior is worth. By default learnt for each mean; 20 with no `prior`.
    """

    name = "map-mllr"

    data_scale: float | None = None
    floor: float | None = None
    update_flags: str = "m"
    tau: float | None = None
    variance_tau: float | None = None
    weight_tau: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.space == "model", "space", self.space, "model; on a feature transform, use maplr+map")
        self._build(MAP)

    def stages(self, acoustics: Acoustics) -> tuple[Method, ...]:
        tau = 20.0 if self.tau is None and self.prior is None else self.tau
        return self._transform, self._build(MAP, tau=tau, iters=None, stop="count")


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class Auto(_OnTransform):
    """The default, which needs no tuning: `MAPLR`, and then the stages that `space` asks for.

    In model space those are `VarianceScaling` and `EMAP`. In both spaces the transform is that of the features, and
    `SMAP` adapts the model on top of it.
    """

    name = "auto"
    separates_sessions = True
    spaces = ("feature", "model", "both")

    space: str = "feature"

    @property
    def two_levels(self) -> tuple[Method, tuple[Method, ...]]:
        if self.space == "model":
            raise OptionError(
                "`space` is model, but with `corpus` each speaker gets a feature matrix. "
                "Make it both, which also adapts the model to each speaker, or drop it."
            )
        speaker = replace(self, space="feature", classes=1, regtree=None)
        if self.classes == 1 and self.regtree is None:
            return speaker, ()
        return speaker, (MAPLR(space="model", classes=self.classes, regtree=self.regtree), EMAP())

    def stages(self, acoustics: Acoustics) -> tuple[Method, ...]:
        if self.space == "feature":
            return (self._transform,)
        once = {"iters": None, "stop": "count"}
        if self.space == "both":
            return self._transform, self._build(SMAP, space="model", keep_iters=False, **once)
        return self._transform, self._build(VarianceScaling, **once), self._build(EMAP, **once)
