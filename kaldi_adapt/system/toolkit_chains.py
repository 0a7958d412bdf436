"""The feature chains of models that came from HTK or Sphinx. Each file's features depend on that file alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..core.acoustics import Cepstra, FrontEnd
from ..errors import AdaptError
from ..formats import htk, sphinx
from ..formats.matrix import is_matrix_entry, load_matrix, read_matrix_entry
from ..formats.stream import Reader
from .chain import FeatureChain

#: In a MODEL, these say how the toolkit makes its features. They are in that toolkit's own formats.
HTK_CONFIG = "htk.conf"
SPHINX_PARAMETERS = "feat.params"
SPHINX_PROJECTION = "feature_transform"
#: The MMF and the list that a MODEL was made from.
HTK_MMF = "htk.mmf"
HTK_LIST = "htk.list"
TOOLKIT_FILES = (HTK_CONFIG, HTK_MMF, HTK_LIST, SPHINX_PARAMETERS, SPHINX_PROJECTION)

_HTK_WINDOWS = {"D": "DELTAWINDOW", "A": "ACCWINDOW", "T": "THIRDWINDOW"}
_HTK_UNSUPPORTED = ("V1COMPAT", "HIGHDIFF", "CMEANDIR", "CMEANMASK", "VARSCALEFN", "MATTRANFN", "SIDEXFORMMASK")
#: HTK's times are in these parts of a second.
_HTK_TICKS = 1e7
#: Frames on each side that Sphinx's second differences reach.
_SPHINX_REACH = 3


@dataclass(frozen=True)
class _Settings:
    """A toolkit's configuration file."""

    values: dict[str, str]
    origin: str

    def number(self, name: str, default: float, least: float, most: float) -> float:
        try:
            if least <= (value := float(self.values.get(name, default))) <= most:
                return value
        except ValueError:
            pass
        raise AdaptError(f"{self.origin}: {name} is {self.values[name][:40]!a}. Make it {least:g} to {most:g}.")

    def choice(self, name: str, *supported: str) -> str:
        """The first of `supported` is the default."""
        value = self.values.get(name, supported[0])
        if value.lower() not in supported:
            raise self.unsupported(name)
        return value.lower()

    def flag(self, name: str) -> bool:
        return self.values.get(name, "no").lower() not in ("f", "false", "no", "n", "0")

    def unsupported(self, name: str) -> AdaptError:
        return AdaptError(
            f"{self.origin}: features with {name} {self.values[name][:40]!a} are not supported. "
            "Use a model that was trained without that."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ToolkitChain(FeatureChain):
    """To Kaldi's scripts it is no chain at all: they need the finished features, which it lets through too."""

    norm_means: bool = False
    delta_order: int = 0
    frame_shift: float  #: seconds
    statics: int  #: the coefficients of a frame, without their differences
    cepstra: Cepstra | None  #: None if the statics are none
    #: (statics, raw columns) takes cepstra in Kaldi's order and scale to the toolkit's.
    from_kaldi: Array

    def load(self, name: str) -> Array:
        return load_matrix(name, self._read_any)

    def _read_any(self, reader: Reader) -> Array:
        return read_matrix_entry(reader) if is_matrix_entry(reader) else self._read(reader)

    def check(self, raw_dim: int, source: str) -> None:
        if raw_dim not in self._widths():
            raise AdaptError(
                f"{source}: it has {raw_dim} dimensions, and {self.origin} takes {self.statics} before their "
                f"differences. Make the features with {self.toolkit}, as those that the model was trained on."
            )

    def front_end(self) -> FrontEnd | None:
        if self.cepstra is None:
            return None
        reach = self._reach()
        impulses = np.eye((2 * reach + 1) * self.statics).reshape(-1, 2 * reach + 1, self.statics)
        responses = np.array([self._linear(impulse)[reach] for impulse in impulses])
        projection = responses.T.reshape(self.dim, -1, self.statics) @ self.from_kaldi
        return FrontEnd(self.cepstra, projection, np.zeros(self.dim), self.norm_vars)

    def _read(self, reader: Reader) -> Array:
        """A feature file of the toolkit."""
        raise NotImplementedError

    def _widths(self) -> set[int]:
        """Of the frames that it takes."""
        return {self.statics, self.dim}

    def _reach(self) -> int:
        """The frames on each side that `_linear` looks at."""
        raise NotImplementedError

    def _linear(self, frames: Array) -> Array:
        """All that follows the normalisation."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HtkChain(ToolkitChain):
    """HParm's: it takes the differences that a file has, and adds the others."""

    toolkit = "HTK"

    kind: htk.ParameterKind
    windows: tuple[int, ...]  #: for each order of differences, the frames on each side
    simple_differences: bool

    def steps(self) -> list[str]:
        return [f"HTK's {self.kind}"]

    def level_first(self, raw: Array) -> Array:
        has_level = (self.kind.has("0") or self.kind.has("E")) and raw.shape[1] % self.statics == 0
        return raw[:, self.statics - 1, None] if has_level else raw

    def _read(self, reader: Reader) -> Array:
        frames, found = htk.read_features(reader)
        wanted = self.kind
        if found.has("N") and {*found.qualifiers} - {*"CK"} == {*wanted.qualifiers} and found.base == wanted.base:
            return frames
        lacking = any(wanted.has(letter) and not found.has(letter) for letter in "0E")
        lost = found.has("N") or (found.has("Z") and not wanted.has("Z"))
        if found.base != wanted.base or lacking or lost or frames.shape[1] % found.blocks:
            raise reader.error(
                f"it holds {found}, from which the {wanted} of {self.origin} cannot be made",
                "Make it again with HCopy and the model's kind.",
            )
        by_block = frames.reshape(len(frames), found.blocks, frames.shape[1] // found.blocks)[:, : wanted.blocks]
        last = [letter for letter in "0E" if found.has(letter)]
        spare = [place - len(last) for place, letter in enumerate(last) if not wanted.has(letter)]
        if by_block.shape[2] != self.statics + len(spare):
            raise reader.error(
                f"it has {by_block.shape[2]} static coefficients, and {self.origin} takes {self.statics}",
                "Make it again with the NUMCEPS or NUMCHANS that the model was trained with.",
            )
        return np.hstack(list(np.delete(by_block, spare, axis=2).swapaxes(0, 1)))

    def _widths(self) -> set[int]:
        return {self.dim, *range(self.statics, self.dim + 2, self.statics)}

    def _transform(self, raw: Array, cmvn: Array | None) -> Array:
        if raw.shape[1] == self.dim and self.kind.has("N"):
            return raw
        if self.kind.has("Z"):
            centred = slice(self.statics - self.kind.has("E"))  # The energy keeps its mean.
            raw = raw.copy()
            raw[:, centred] -= raw[:, centred].mean(0, dtype=np.float64)
        return self._linear(raw)

    def _reach(self) -> int:
        return sum(self.windows)

    def _linear(self, frames: Array) -> Array:
        blocks = np.hsplit(frames, frames.shape[1] // self.statics)
        for window in self.windows[len(blocks) - 1 :]:
            blocks.append(self._differences(blocks[-1], window))
        blocks[0] = blocks[0][:, : self.statics - self.kind.has("N")]
        return np.hstack(blocks)

    def _differences(self, frames: Array, window: int) -> Array:
        """Equations 5.16 and 5.18 of the HTK Book."""
        if self.simple_differences:
            return (_shifted(frames, window) - _shifted(frames, -window)) / (2 * window)
        lags = range(1, window + 1)
        slopes = np.sum([lag * (_shifted(frames, lag) - _shifted(frames, -lag)) for lag in lags], axis=0)
        return slopes / (2 * sum(lag**2 for lag in lags))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SphinxChain(ToolkitChain):
    """1s_c_d_dd, as PocketSphinx makes it for a whole utterance."""

    toolkit = "Sphinx"

    centred: bool  #: whether each file's mean is removed
    projection: Array | None  #: (D, 3 statics), from LDA

    def steps(self) -> list[str]:
        normalised = "means and variances" if self.norm_vars else "means"
        steps = [f"each file's {normalised}"] * self.centred + ["Sphinx's 1s_c_d_dd"]
        return steps + [SPHINX_PROJECTION] * (self.projection is not None)

    def _read(self, reader: Reader) -> Array:
        return sphinx.read_cepstra(reader, self.statics)

    def _transform(self, raw: Array, cmvn: Array | None) -> Array:
        if raw.shape[1] != self.statics:
            return raw
        if self.centred:
            audible = raw[:, 0] >= 0
            raw = raw - (raw[audible] if audible.any() else raw).mean(0)
            if self.norm_vars:
                raw = raw / np.sqrt(np.mean(raw**2, axis=0))
        return self._linear(raw).astype(np.float32)

    def _reach(self) -> int:
        return _SPHINX_REACH

    def _linear(self, frames: Array) -> Array:
        first = _shifted(frames, 2) - _shifted(frames, -2)
        second = (_shifted(frames, 3) - _shifted(frames, -1)) - (_shifted(frames, 1) - _shifted(frames, -3))
        features = np.hstack([frames, first, second])
        return features if self.projection is None else features @ self.projection.T


def _shifted(frames: Array, lag: int) -> Array:
    """The first and last frames stand in beyond the ends."""
    return frames.take(np.arange(len(frames)) + lag, axis=0, mode="clip")


def htk_chain(config: str, name: str, dim: int, origin: str) -> HtkChain:
    """From the text of a configuration file called `name`, for the model `origin` of dimension `dim`."""
    settings = _Settings(htk.parse_config(config), name)
    for setting in filter(settings.flag, _HTK_UNSUPPORTED):
        raise settings.unsupported(setting)
    kind = htk.ParameterKind.parse(settings.values.get("TARGETKIND", ""))
    if kind is None or (dim + kind.has("N")) % kind.blocks:
        raise AdaptError(f"{name}: its TARGETKIND is not that of {origin}. Convert the model again.")
    statics = (dim + kind.has("N")) // kind.blocks
    higher = statics - kind.has("0") - kind.has("E")  # The cepstra from C1 on.
    channels = int(settings.number("NUMCHANS", 20, 2, 1000))
    nyquist = _HTK_TICKS / 2 / (settings.number("SOURCERATE", 0, 0, _HTK_TICKS) or 625)
    high = settings.number("HIFREQ", -1, -1, 1e6)
    cepstra = Cepstra(
        count=higher + 1,
        mel_bins=max(channels, higher + 1),
        low_frequency=max(settings.number("LOFREQ", -1, -1, 1e6), 0),
        high_frequency=high if high > 0 else nyquist,
        lifter=settings.number("CEPLIFTER", 22, 0, 1e4),
        energy=kind.has("E") and not kind.has("0"),
    )
    # HTK's filters sum magnitudes by default, whose logarithm is half the power's.
    scale = 1.0 if settings.flag("USEPOWER") else 0.5
    from_kaldi = scale * np.eye(statics, max(statics, higher + 1), 1)
    if higher < statics:
        from_kaldi[higher:] = np.eye(statics)[higher:]
        from_kaldi[higher] = np.eye(statics)[0] * (1.0 if cepstra.energy else scale * np.sqrt(2))
    return HtkChain(
        dim,
        origin,
        frame_shift=(settings.number("TARGETRATE", 0, 0, _HTK_TICKS) or 1e5) / _HTK_TICKS,
        statics=statics,
        cepstra=cepstra if kind.base in ("MFCC", "PLP") and higher > 0 else None,
        from_kaldi=from_kaldi,
        kind=kind,
        windows=tuple(int(settings.number(_HTK_WINDOWS[letter], 2, 1, 20)) for letter in "DAT" if kind.has(letter)),
        simple_differences=settings.flag("SIMPLEDIFFS"),
    )


def sphinx_chain(parameters: str, name: str, projection: Reader | None, dim: int, origin: str) -> SphinxChain:
    """From the text of a feat.params called `name`, and the model's feature_transform if it has one."""
    settings = _Settings(sphinx.parse_parameters(parameters), name)
    settings.choice("feat", "1s_c_d_dd")
    settings.choice("agc", "none")
    statics = int(settings.number("ceplen", settings.number("ncep", 13, 2, 256), 2, 256))
    matrix = None if projection is None else sphinx.read_parameters(projection)[0, :dim]
    if (dim, 3 * statics) != (matrix.shape if matrix is not None else (dim, dim)):
        raise AdaptError(
            f"{name}: {statics} cepstra with their differences do not give the {dim} dimensions of {origin}. "
            f"Keep the model's own {SPHINX_PARAMETERS} and {SPHINX_PROJECTION} beside it."
        )
    filters = int(settings.number("nfilt", 40, 2, 1000))
    cepstra = Cepstra(
        count=statics,
        mel_bins=max(filters, statics),
        low_frequency=settings.number("lowerf", 133.33334, 0, 1e6),
        high_frequency=settings.number("upperf", 6855.4976, 1, 1e6),
        lifter=settings.number("lifter", 0, 0, 1e4),
    )
    # Of C0 and of the others, against the orthonormal DCT.
    scales = {"legacy": (filters**-0.5, (2 * filters) ** -0.5), "dct": (1.0, 1.0), "htk": (np.sqrt(2), 1.0)}
    first, others = scales[settings.choice("transform", *scales)]
    centred = settings.choice("cmn", "live", "prior", "batch", "current", "none") != "none"
    norm_vars = centred and settings.flag("varnorm")
    return SphinxChain(
        dim,
        origin,
        norm_vars=norm_vars,
        frame_shift=1 / settings.number("frate", 100, 1, 1e4),
        statics=statics,
        cepstra=cepstra,
        from_kaldi=np.eye(statics) if norm_vars else np.diag([first, *[others] * (statics - 1)]),
        centred=centred,
        projection=matrix,
    )
