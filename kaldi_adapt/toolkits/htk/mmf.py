"""HTK's master macro files, which define HMMs, and the lists that name them (HTK Book, chapter 7)."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, bounds_of
from ...core.acoustics import strip_position
from ...errors import MAX_DIM, AdaptError
from ...formats.htk import ParameterKind
from ...formats.model import MAX_HMM_STATES
from ...formats.text import encode, printable
from ..models.hmms import Gaussians, HmmList, PhoneContext, PhoneHmm
from .grammar import BODIES, MacroName, in_either_byte_order, vector
from .tokens import HtkToken, Scanner, spelled, token_bytes, words

#: HTK ignores a Gaussian of no more weight than this (its MINMIX).
_LEAST_WEIGHT = 1e-5
_MOST_MIXTURES = 32767
_SILENCE_NAMES = ("sil", "sp", "spn", "nsn", "pau", "silb", "sile", "h#")
_TRIPHONE = re.compile(r"(?:([^-+]+)-)?([^-+]+)(?:\+([^-+]+))?")
_UNSUPPORTED = {
    **dict.fromkeys(("FULLC", "LLTC", "XFORMC", "INVCOVAR", "LLTCOVAR", "XFORM", "~i", "~c", "~x"), "full covariances"),
    **dict.fromkeys(("INPUTXFORM", "PROJSIZE", "~j"), "an input transform, such as HLDA"),
    **dict.fromkeys(("PARENTXFORM", "~a"), "semi-tied covariances or a transform"),
    **dict.fromkeys(("POISSOND", "GAMMAD", "RELD", "GEND", "DURATION", "~d"), "models of duration"),
    **dict.fromkeys(("SWEIGHTS", "~w"), "weights for several streams"),
    "TMIX": "tied mixtures",
    "DPROB": "discrete probabilities",
}


@dataclass(frozen=True, eq=False)
class Mmf:
    """The HMMs of a list, with the states that they use."""

    origin: str
    kind: ParameterKind
    hmms: dict[str, PhoneHmm]  #: by the names in the list, several of which may share one
    gaussians: Gaussians
    pdf_names: list[str]  #: '' for a state that is defined inside its HMM
    #: (M,) each Gaussian's number in its state, where some that HTK ignores are left out.
    numbers: Array | None = None
    #: (M,) the first copy of each Gaussian, where states share some.
    originals: Array | None = None

    @property
    def mixture_numbers(self) -> Array:
        bounds = self.gaussians.bounds
        in_order = 1 + np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds))
        return in_order if self.numbers is None else self.numbers

    def listed(self) -> HmmList:
        hmms = {}
        for name, hmm in self.hmms.items():
            found = _TRIPHONE.fullmatch(name)
            hmms[PhoneContext(found[2], found[1] or "", found[3] or "") if found else PhoneContext(name)] = hmm
        silence = {phone for phone, *_ in hmms if strip_position(phone).lower() in _SILENCE_NAMES}
        return HmmList(self.origin, hmms, self.gaussians, frozenset(silence))


class _Gaussian(NamedTuple):
    mean: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class _MmfState:
    name: str
    mixtures: dict[int, tuple[float, _Gaussian]]  #: with their weights, by their numbers


class _MmfHmm(NamedTuple):
    states: list[_MmfState]
    matrix: Array
    matrix_name: str


def read_mmf(files: Mapping[str, bytes], hmm_list: tuple[str, bytes] | None) -> Mmf:
    """From the names and contents of the files that HTK is given with -H, and of the list. With none, all HMMs."""
    origin = list(files)[-1]
    defined: dict[MacroName, Any] = {}
    for name, data in files.items():
        defined = in_either_byte_order(data, name, partial(_definitions, earlier=defined))
    bodies: dict[str, _MmfHmm] = {macro.name: body for macro, body in defined.items() if macro.type == "~h"}
    physical = dict(zip(bodies, bodies)) if hmm_list is None else _parse_list(*hmm_list, bodies, origin)
    kind = defined.get(_KIND)
    if kind is None or not physical:
        raise AdaptError(
            f"{origin}: it lacks HMMs, or the kind of their features. Give the directory of both hmmdefs and macros."
        )
    used = set(physical.values())
    states = dict.fromkeys(body for body in defined.values() if isinstance(body, _MmfState))
    in_use = dict.fromkeys(state for name, body in bodies.items() if name in used for state in body.states)
    pdf_of = {state: pdf for pdf, state in enumerate(state for state in states | in_use if state in in_use)}
    hmms = {
        name: PhoneHmm(name, tuple(pdf_of[state] for state in body.states), body.matrix, body.matrix_name)
        for name, body in bodies.items()
        if name in used
    }
    mixtures = [(number, *mixture) for state in pdf_of for number, mixture in sorted(state.mixtures.items())]
    numbers, weights, gaussians = zip(*mixtures)
    if len({len(values) for gaussian in gaussians for values in gaussian}) > 1:
        raise AdaptError(f"{origin}: its means and variances differ in length. Copy or create the file again.")
    means, variances = np.array(gaussians, np.float64).swapaxes(0, 1)
    if not (np.abs(means).max() < 1e15 and 1e-30 < variances.min() <= variances.max() < 1e30 and max(weights) < 2):
        raise AdaptError(f"{origin}: it has a NaN, an infinity, or a variance of zero or less. Train it again.")
    firsts: dict[int, int] = {}
    return Mmf(
        origin,
        kind,
        {logical: hmms[name] for logical, name in physical.items()},
        Gaussians(bounds_of(np.array([len(state.mixtures) for state in pdf_of])), np.array(weights), means, variances),
        [state.name for state in pdf_of],
        np.array(numbers),
        np.array([firsts.setdefault(id(gaussian), place) for place, gaussian in enumerate(gaussians)]),
    )


def _parse_list(name: str, data: bytes, defined: Mapping[str, _MmfHmm], origin: str) -> dict[str, str]:
    """For each name, that of its HMM."""
    physical = {}
    for number, line in enumerate(data.removesuffix(b"\x1a").split(b"\n"), 1):
        if not (names := words(line)):
            continue
        if len(names) > 2 or names[-1] not in defined:
            raise AdaptError(
                f"{name}: line {number} has {printable(' '.join(names)[:60])}, and {origin} defines no such HMM. "
                "Give the model's own list as `hmm_list`."
            )
        physical[names[0]] = names[-1]
    return physical


#: Under this name, the definitions hold the kind of the features.
_KIND = MacroName("~o", "")


def _definitions(scanner: Scanner, earlier: dict[MacroName, Any]) -> dict[MacroName, Any]:
    parser = _Parser(scanner, dict(earlier))
    while scanner.peek():
        parser.macro()
    return parser.defined


class _Parser:
    def __init__(self, scanner: Scanner, defined: dict[MacroName, Any]) -> None:
        self.scanner = scanner
        self.defined = defined
        self.bodies: dict[str, Callable[[str], Any]] = {
            "~h": self._hmm,
            "~s": self._state,
            "~m": lambda _: _Gaussian(self._part("~u"), self._variance()),
            "~u": lambda _: vector(scanner.expect("MEAN")),
            "~v": lambda _: vector(scanner.expect("VARIANCE")),
            "~t": self._matrix,
            "~b": lambda _: BODIES["~b"](scanner),
            "~r": lambda _: BODIES["~r"](scanner),
        }

    def macro(self) -> None:
        scanner = self.scanner
        scanner.tokens.clear()  # A model is written anew, not token by token.
        kind = self._supported()
        if scanner.accept("~o"):
            self._options()
            return
        if kind not in self.bodies:
            raise scanner.unexpected("a macro such as ~h")
        name = MacroName(kind, scanner.expect(kind).string())
        if name in self.defined and kind != "~v":  # The variance floor is often in both macros and hmmdefs.
            raise scanner.error(f"{printable(str(name))} is defined a second time", "Keep one of them.")
        self.defined[name] = self.bodies[kind](name.name)

    def _supported(self) -> str:
        """The next keyword."""
        if (keyword := self.scanner.peek()) in _UNSUPPORTED:
            raise self._refusal(_UNSUPPORTED[keyword])
        return keyword

    def _refusal(self, what: str) -> AdaptError:
        cure = "Only a model of one stream, whose states have diagonal Gaussians, can be converted."
        return self.scanner.error(f"the model has {what}", cure)

    def _part(self, kind: str) -> Any:
        """One that is defined here, or named."""
        self._supported()
        if not self.scanner.accept(kind):
            return self.bodies[kind]("")
        if (name := MacroName(kind, self.scanner.string())) not in self.defined:
            cure = "Give the directory of both hmmdefs and macros, or join the model's files into one."
            raise self.scanner.error(f"{printable(str(name))} is not defined", cure)
        return self.defined[name]

    def _options(self) -> None:
        scanner = self.scanner
        while True:
            if kind := ParameterKind.parse(keyword := self._supported()):
                scanner.expect(keyword)
                self.defined[_KIND] = kind._replace(qualifiers=re.sub("[CK]", "", kind.qualifiers))
            elif scanner.accept("STREAMINFO"):
                if (streams := scanner.integer("the number of streams", 1, MAX_DIM, short=True)) > 1:
                    raise self._refusal(f"{streams} streams")
                scanner.integer("the width", 1, MAX_DIM, short=True)
            elif scanner.accept("VECSIZE"):
                scanner.integer("the dimension", 1, MAX_DIM, short=True)
            elif scanner.accept("HMMSETID"):
                scanner.string()
            elif not (scanner.accept("NULLD") or scanner.accept("DIAGC")):
                return

    def _hmm(self, name: str) -> _MmfHmm:
        scanner = self.scanner.expect("BEGINHMM")
        self._options()
        size = scanner.expect("NUMSTATES").integer("the number of states", 3, MAX_HMM_STATES)
        self._options()
        states = {}
        while scanner.accept("STATE"):
            number = scanner.integer("the state", 2, size - 1)
            states[number] = self._part("~s")
        matrix, matrix_name = self._part("~t")
        self._supported()
        scanner.expect("ENDHMM")
        if not len(states) + 2 == len(matrix) == size:
            raise scanner.error(f"the states or the transitions of {printable(name)} are not its {size}")
        return _MmfHmm([states[number] for number in sorted(states)], matrix, matrix_name)

    def _state(self, name: str) -> _MmfState:
        scanner = self.scanner
        count = scanner.integer("the number of mixtures", 1, _MOST_MIXTURES) if scanner.accept("NUMMIXES") else 1
        if scanner.accept("STREAM"):
            scanner.integer("the stream", 1, 1)
        mixtures = {} if scanner.peek() == "MIXTURE" else {1: (1.0, self._part("~m"))}
        while scanner.accept("MIXTURE"):
            number = scanner.integer("the mixture", 1, count)
            weight = float(scanner.reals(1, 1)[0, 0])
            mixtures[number] = (weight if count > 1 else 1.0, self._part("~m"))
        if not (kept := {number: mixture for number, mixture in mixtures.items() if mixture[0] > _LEAST_WEIGHT}):
            raise scanner.error("a state has no Gaussian with any weight", "Train the model again.")
        return _MmfState(name, kept)

    def _variance(self) -> Array:
        variance = self._part("~v")
        if self.scanner.accept("GCONST"):
            self.scanner.reals(1, 1)
        return variance

    def _matrix(self, name: str) -> tuple[Array, str]:
        size = self.scanner.expect("TRANSP").integer("the number of states", 3, MAX_HMM_STATES)
        matrix = self.scanner.reals(size, size).astype(np.float64)
        if not (0 <= matrix.min() <= matrix.max() < 2 and np.all(np.abs(matrix[:-1].sum(1) - 1) <= 0.01)):
            raise self.scanner.error("the transitions out of a state do not add up to 1")
        matrix[-1] = 0
        return matrix, name


def mmf_bytes(mmf: Mmf, binary: bool) -> bytes:
    """States and transitions stay tied. Each state has its own Gaussians, since adapting moves them apart."""
    dim = mmf.gaussians.means.shape[1]
    options = f"~o\n<STREAMINFO> 1 {dim}\n<VECSIZE> {dim}<NULLD><{mmf.kind}><DIAGC>\n"
    return options.encode() + token_bytes(_tokens(mmf), binary)


def _tokens(mmf: Mmf) -> Iterator[HtkToken]:
    bounds = mmf.gaussians.bounds.tolist()
    numbers = mmf.mixture_numbers.tolist()
    weights = np.maximum(mmf.gaussians.weights, 1.001 * _LEAST_WEIGHT).astype(np.float32)
    means = mmf.gaussians.means.astype(np.float32)
    variances = mmf.gaussians.variances.astype(np.float32)
    constants = np.log(2 * np.pi * mmf.gaussians.variances).sum(1).astype(np.float32)

    def state(pdf: int) -> Iterator[HtkToken]:
        count = numbers[bounds[pdf + 1] - 1]
        yield from [HtkToken("NUMMIXES", (count,))] * (count > 1)
        for at in range(bounds[pdf], bounds[pdf + 1]):
            yield from [HtkToken("MIXTURE", (numbers[at],), weights[at, None, None])] * (count > 1)
            yield HtkToken("MEAN", means.shape[1:], means[at, None])
            yield HtkToken("VARIANCE", means.shape[1:], variances[at, None])
            yield HtkToken("GCONST", reals=constants[at, None, None])

    def transitions(hmm: PhoneHmm) -> HtkToken:
        return HtkToken("TRANSP", (len(hmm.matrix),), hmm.matrix.astype(np.float32))

    hmms = dict.fromkeys(mmf.hmms.values())
    for name, hmm in {hmm.matrix_name: hmm for hmm in hmms if hmm.matrix_name}.items():
        yield from (HtkToken("~t", string=name), transitions(hmm))
    for pdf, name in enumerate(mmf.pdf_names):
        if name:
            yield from (HtkToken("~s", string=name), *state(pdf))
    for hmm in hmms:
        yield from (HtkToken("~h", string=hmm.name), HtkToken("BEGINHMM"), HtkToken("NUMSTATES", (len(hmm.matrix),)))
        for number, pdf in enumerate(hmm.pdfs, 2):
            yield HtkToken("STATE", (number,))
            yield from [HtkToken("~s", string=mmf.pdf_names[pdf])] if mmf.pdf_names[pdf] else state(pdf)
        yield HtkToken("~t", string=hmm.matrix_name) if hmm.matrix_name else transitions(hmm)
        yield HtkToken("ENDHMM")


def list_bytes(names: Iterable[tuple[str, str]]) -> bytes:
    """From each name with that of its HMM."""
    content = bytearray()
    for logical, physical in names:
        content += encode(spelled(logical) + ("" if logical == physical else " " + spelled(physical)) + "\n")
    return bytes(content)
