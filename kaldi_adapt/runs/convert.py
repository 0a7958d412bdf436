"""Converting adaptations together with what only their model can tell: classes, and changes of single Gaussians."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..core.adaptation import Adaptation, GaussianUpdate, RegressionTree, Transform
from ..errors import AdaptError, OptionError
from ..formats.regtree import load_regtree
from ..formats.table import split_specifier
from ..outputs.belonging import require_belonging, require_whole
from ..outputs.results import Results, StoredAdaptation
from ..outputs.summary import InputPaths
from ..storage.directory import refuse_overwriting
from ..storage.files import FileName, is_pipe
from ..system.system import System, as_system
from ..toolkits import conversion
from ..toolkits.converter import Converter, meaning_of
from ..toolkits.destination import write_all
from ..toolkits.htk import HtkFile
from ..toolkits.htk.classes import base_classes, regression_tree
from ..toolkits.htk.mmf import mmf_bytes
from ..toolkits.models.hmms import Gaussians
from ..toolkits.models.sphinx import parameter_files
from ..toolkits.names import file_name
from ..toolkits.options import Options, Toolkit, check_direction
from ..toolkits.source import InputFiles, Item, open_source
from ..toolkits.transform import SpeakerError, SpeakerTransform
from .convert_model import htk_form
from .write import write


def convert(
    source: FileName, out: FileName, to: Toolkit, *, model: FileName | System | None = None, **options: Any
) -> conversion.Conversion:
    """Convert speakers' adaptations between the formats of Kaldi, HTK, CMU Sphinx and RASR.

    Parameters
    ----------
    source, out, to : str or path
        As for `kaldi_adapt.toolkits.convert`.
    model : System, str or path, optional
        The model that was adapted. With it, classes are converted too, and what no transform expresses becomes a
        speaker's model.
    **options
        The parameters of `kaldi_adapt.toolkits.Options`.

    Returns
    -------
    Conversion
        The speakers that were converted, and those that were skipped.
    """
    path = Path(split_specifier(source)[1])
    require_whole(path)
    if model is None:
        return conversion.convert(source, out, to, **options)
    chosen = conversion.checked_options(source, out, to, options)
    for name in filter(options.get, ("c0", "dim", "base_class")):
        raise OptionError(f"`{name}` cannot go with `model`, which settles that. Drop it.")
    system = as_system(model)
    dim = system.model.dim
    chosen = replace(chosen, dim=dim, blocks=chosen.blocks or ((dim,) if to == "sphinx" else ()))
    refuse_overwriting([out], system.files)
    converter = _converter(source, to, system, chosen)
    if converter.source.toolkit == "kaldi" and path.is_file():
        require_belonging(str(source), path, system, adapts_model="means" in converter.batch.parts)
    check_direction(chosen, converter.source.toolkit, to)
    if to == "htk" and converter.source.toolkit != "htk" and not converter.batch.is_global:
        converter.classes = base_classes(_tree_beside(source, converter, system), htk_form(system)[0])
    is_table = split_specifier(out)[1] is not out or is_pipe(out) or os.fspath(out).endswith((".ark", ".ark.gz"))
    if to == "kaldi" and not (is_table or out == "-"):
        refuse_overwriting([out], converter.source.inputs)
        write(_adaptations(source, converter, system), out)
    else:
        write_all(converter, out)
    return conversion.finished(converter)


def _tree_beside(source: FileName, converter: Converter, system: System) -> RegressionTree:
    """The classes of Kaldi's transforms."""
    path = converter.source.regtree or Path(split_specifier(source)[1]).parent / "regtree"
    if converter.source.toolkit != "kaldi" or not path.is_file():
        raise AdaptError(f"{source}: it has classes, and no regtree says which. Put Kaldi's regression tree beside it.")
    tree = load_regtree(path)
    if not np.array_equal(tree.bounds, system.model.bounds) or converter.batch.classes != {tree.num_leaves}:
        raise AdaptError(f"{source}, {path} and {system.chain.origin} do not belong together. Give those of one run.")
    return tree


def _adaptations(source: FileName, converter: Converter, system: System) -> dict[str, Adaptation]:
    """Every speaker's, with the same kinds of parts and the same classes, as one of our directories has them."""
    model = system.model
    parts = converter.batch.parts or {"features"}
    transforms: dict[str, SpeakerTransform] = {}
    partitions = {}
    for item in converter.source.items:
        with converter.accounting(item):
            transform = meaning_of(item, converter.options)
            if transform.is_projection:
                raise SpeakerError("it changes the dimension of the model's features. Convert it without `model`.")
            if not transform.is_global and isinstance(stored := item.load(), HtkFile):
                partitions[stored.classes(converter.options)] = item.origin
            transforms[item.key] = transform.collapsed()
            converter.notes.update(dict.fromkeys(transform.notes, 1))
    converter.require_any()
    if len(partitions) > 1:
        raise AdaptError(f"{' and '.join(partitions.values())} have different base classes. Convert them apart.")
    tree = RegressionTree.single(model.bounds)
    if partitions:
        ((classes, origin),) = partitions.items()
        tree = regression_tree(classes, htk_form(system)[0], origin)
    elif not converter.batch.is_global:
        tree = _tree_beside(source, converter, system)
    by_class = any(one.features is not None and np.any(one.features != one.features[0]) for one in transforms.values())
    inputs = InputPaths(model=str(system.path), model_absolute=str(system.path.absolute()))
    inputs |= InputPaths(model_signature=model.signature, chain_signature=system.chain_signature)

    def adaptation(transform: SpeakerTransform) -> Adaptation:
        features, means, scales = SpeakerTransform(variances=np.ones((1, model.dim))).then(transform).filled()
        of_leaf = np.arange(tree.num_leaves) % len(scales)
        result: dict[str, Any] = {}
        if "features" in parts:
            result["features"] = Transform(features, of_leaf, tree) if by_class else Transform.single(features[0])
        if "means" in parts:
            result["means"] = Transform(means, of_leaf, tree)
        if "variances" in parts:
            variances = model.variances * scales[of_leaf[tree.leaf_of]]
            result["gaussians"] = GaussianUpdate(np.arange(model.num_gaussians), variances=variances)
        return Adaptation(**result, origin={"inputs": inputs})

    return {key: adaptation(transform) for key, transform in transforms.items()}


@dataclass(frozen=True)
class _Part:
    """The part of an adaptation that is written as a transform."""

    transform: SpeakerTransform

    def meaning(self, options: Options) -> SpeakerTransform:
        return self.transform

    def rewritten(self, name: str, options: Options) -> None:
        return None


class _WithModels(Converter):
    """For a result that changes single Gaussians: each speaker gets an adapted model, beside any transform."""

    def __init__(self, results: Results, system: System, to: Toolkit, options: Options) -> None:
        if to == "sphinx" and {"trans", "fmllr"} & set(results.stems):
            raise AdaptError(
                f"{results.name}: it transforms features, which Sphinx cannot. Estimate with `space` model."
            )
        self._results = results
        self._system = system
        self._mmf = htk_form(system)[0] if to == "htk" else None
        items = [Item(key, f"{results.name} ({key})", partial(self._part, key)) for key in results]
        inputs = {results.name, *map(str, results.files)}
        super().__init__(InputFiles("kaldi", items, inputs=inputs, regtree=results.path / "regtree"), to, options)

    def files(self, item: Item) -> dict[str, Callable[[], bytes]]:
        files = super().files(item) if self.batch.parts else {}
        model = self._system.model
        adapted = self._stored(item.key).load(model, self._system.chain.origin).transform_model(model)
        if self._mmf is None:
            contents = {f"model/{name}": content for name, content in parameter_files(adapted).items()}
        else:
            mmf = replace(self._mmf, gaussians=Gaussians.of(adapted))
            contents = {"mmf": mmf_bytes(mmf, bool(self.options.binary))}
        return files | {file_name(item.key, ending): partial(bytes, content) for ending, content in contents.items()}

    def _stored(self, key: str) -> StoredAdaptation:
        return cast(StoredAdaptation, self._results.get(key))

    def _part(self, key: str) -> _Part:
        """HTK needs the features' transform with the model. Sphinx gets the means' as a lesser choice beside it."""
        found = self._stored(key).transforms(self._system.model, self._system.chain.origin)
        if self.target == "htk" and found.features:
            return _Part(SpeakerTransform(features=found.features.by_leaf))
        if self.target == "sphinx" and found.means and found.means.tree and not self._results.shared:
            return _Part(SpeakerTransform(means=found.means.by_leaf if found.means.tree.num_leaves == 1 else None))
        return _Part(SpeakerTransform())


def _converter(source: FileName, to: Toolkit, system: System, options: Options) -> Converter:
    if Path(source, "num_jobs").is_file():
        results = Results(source)
        results.check_system(system)
        has_other_model = results.shared is not None and not results.shared.is_of(system)
        takes_models = to == "htk" or (to == "sphinx" and system.chain.toolkit == "Sphinx")
        if takes_models and (has_other_model or "gauss" in results.stems):
            return _WithModels(results, system, to, options)
    return Converter(open_source(source, options, whole_htk_files=to == "htk"), to, options)
