"""The file in which an Adapter's state is kept: its method's stages, and each one's running statistics."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.adaptation import RegressionTree
from ..errors import AdaptError, OptionError
from ..estimators.base import Method
from ..estimators.priors.learnt import Prior
from ..estimators.registry import METHODS
from ..estimators.stack import stacked
from ..formats.bundle import Bundle, load_bundle
from ..formats.kinds import write_single
from ..stats.accumulate import Request, Statistics
from ..stats.affine import AffineStats
from ..stats.gaussian import GaussianStats
from ..storage.files import FileName
from ..system.system import System

STATE_KIND = "adaptation state"
STATE_VERSION = 1


@dataclass(frozen=True, eq=False)
class State:
    stages: tuple[Method, ...]
    statistics: list[Statistics | None]
    utterances: int
    transcribed: int  #: how many of them were supervised
    acwt: float

    @property
    def method(self) -> Method:
        return stacked(self.stages)

    def save(self, path: FileName, acoustics: Acoustics) -> None:
        arrays: dict[str, Array] = {}
        stages = []
        for number, (stage, stats) in enumerate(zip(self.stages, self.statistics)):
            values = {item.name: getattr(stage, item.name) for item in fields(stage)}
            plain = {name: value for name, value in values.items() if isinstance(value, int | float | str | None)}
            parts = [] if stats is None else stats.halves or [stats]
            stages.append(
                {"name": stage.name, "options": plain, "needs": sorted({*values} - {*plain}), "parts": len(parts)}
            )
            # The classes are stored, so that the sums keep their meaning if our clustering ever changes.
            if (tree := stage.context(acoustics, None).tree) and tree.num_leaves > 1:
                arrays |= {f"{number}.parents": tree.parents, f"{number}.leaf_of": tree.leaf_of}
            for half, part in enumerate(parts):
                named = {"totals": np.array([part.frames, part.log_likelihood])}
                named |= {name: value for name, value in vars(part.sums).items() if name != "jacobian"}
                arrays |= {f"{number}.{half}.{name}": value for name, value in named.items()}
        head = {"signature": acoustics.model.signature, "acwt": float(self.acwt), "stages": stages}
        counts = {"utterances": self.utterances, "transcribed": self.transcribed}
        write_single(path, Bundle(STATE_KIND, STATE_VERSION, head | counts, arrays).to_bytes())


def load_state(path: FileName, system: System, prior: Prior | None, method: Method | None) -> State:
    bundle = load_bundle(path, STATE_KIND, STATE_VERSION)
    acoustics = system.acoustics
    if bundle.field("signature", dict) != system.model.signature:
        raise AdaptError(
            f"{path} and {system.chain.origin} do not belong together: the state is for another model. "
            "Give that model, or start a new Adapter."
        )
    saved = bundle.field("stages", list)
    try:
        if method is None:
            stages = tuple(_stage(bundle, number, one, system, prior) for number, one in enumerate(saved))
        else:
            stages = method.stages(acoustics)
        if not stages or [(s.name, s.space) for s in stages] != [(s["name"], s["options"]["space"]) for s in saved]:
            names = "+".join(one["name"] for one in saved)
            raise AdaptError(f"{path}: it was saved by {names}, not by {method!r}. Give that method, or none.")
        requests = [stage.request(stage.context(acoustics, None)) for stage in stages]
        statistics = [_statistics(bundle, n, saved[n]["parts"], request) for n, request in enumerate(requests)]
    except (KeyError, TypeError, OptionError):
        raise bundle.damaged("the method") from None
    utterances = bundle.field("utterances", int)
    transcribed = bundle.field("transcribed", int)
    return State(stages, statistics, utterances, transcribed, bundle.field("acwt", float))


def _stage(bundle: Bundle, number: int, saved: dict[str, Any], system: System, prior: Prior | None) -> Method:
    options = dict(saved["options"])
    options.pop("confidence", None)  # States of 0.3.0 name this option. Their statistics have its effect.
    needs = set(saved["needs"]) - {"regtree"}
    if saved["name"] not in METHODS or needs - {"prior"}:
        raise AdaptError(f"{bundle.name}: its method {saved['name']} cannot be rebuilt from it. Give it as `method`.")
    if "prior" in needs:
        if prior is None:
            raise AdaptError(f"{bundle.name}: it was saved by a method with a prior. Give that as `prior`.")
        options["prior"] = prior
    if (name := f"{number}.parents") in bundle.arrays:
        parents = bundle.array(name, None, below=bundle.arrays[name].size)
        leaf_of = bundle.array(f"{number}.leaf_of", system.model.num_gaussians, below=len(parents))
        options |= {"classes": 1, "regtree": RegressionTree(parents, leaf_of, system.model.bounds)}
    return METHODS[saved["name"]](**options)


def _statistics(bundle: Bundle, number: int, count: int, request: Request) -> Statistics | None:
    model = request.target.model
    classes = request.tree.num_leaves if request.tree else 1
    dim = model.dim
    parts = []
    for prefix in (f"{number}.{half}." for half in range(min(count, 2))):
        sums: AffineStats | GaussianStats
        if request.space == "feature":
            shapes = {"count": (), "k": (dim, dim + 1), "g": (dim, dim + 1, dim + 1)}
            found = {name: bundle.array(prefix + name, classes, *shape) for name, shape in shapes.items()}
            sums = AffineStats(**found, jacobian=True)
        else:
            index = bundle.array(prefix + "index", None, below=model.num_gaussians)
            sums = GaussianStats(index, bundle.array(prefix + "moments", len(index), 2 * dim + 1))
            if np.any(sums.count < 0):
                raise bundle.damaged(prefix + "moments")
        frames, log_likelihood = bundle.array(prefix + "totals", 2).tolist()
        parts.append(Statistics(frames, log_likelihood, sums))
    return Statistics.of_halves(*parts) if len(parts) == 2 else next(iter(parts), None)
