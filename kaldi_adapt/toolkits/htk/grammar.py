"""The macros of a transform file (HTK 3.4): transforms, their parts, base classes and regression trees."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from ...arrays import Array
from ...errors import MAX_DIM, AdaptError
from ...formats.regtree import MAX_CLASSES
from .tokens import HtkToken, Scanner

T = TypeVar("T")

MAX_PARENTS = 32
KINDS = ("CMLLR", "MLLRMEAN", "MLLRVAR", "MLLRCOV", "SEMIT")
_OLD_KEYWORDS = ("UID", "NAME", "SCRIPT", "MMFID", "RCID", "NBLOCKS", "TRANSFORM")


@dataclass(frozen=True)
class MacroName:
    """A macro such as ~b "global", defined here or in a file of that name."""

    type: str
    name: str

    def __str__(self) -> str:
        return f'{self.type} "{self.name}"'


Classes = tuple[bytes, ...]  #: each class's item list


@dataclass(frozen=True, eq=False)
class LinXform:
    dim: int
    bias: Array | MacroName | None
    log_determinant: float
    sizes: tuple[int, ...]
    blocks: list[Array | MacroName]


@dataclass(frozen=True, eq=False)
class XformSet:
    kind: str
    linears: list[LinXform | MacroName]


@dataclass(frozen=True, eq=False)
class AdaptXform:
    classes: Classes | MacroName
    parent: AdaptXform | MacroName | None
    transforms: XformSet | MacroName
    of_class: list[int]  #: counts from 1; 0 leaves a class as it is


@dataclass(frozen=True, eq=False)
class Macros:
    """A file's definitions. A transform without a header has the name ''."""

    defined: dict[MacroName, Any]
    headers: dict[MacroName, HtkToken]
    tokens: list[HtkToken]


def parse(data: bytes, name: str) -> Macros:
    return in_either_byte_order(data, name, _file)


def in_either_byte_order(data: bytes, name: str, read: Callable[[Scanner], T]) -> T:
    """Nothing marks a file that was written with NATURALWRITEORDER."""
    failures = []
    for byte_order in "><":
        scanner = Scanner(data, name, byte_order)
        try:
            return read(scanner)
        except AdaptError as error:
            failures.append((scanner.position, error))
            if not scanner.saw_binary:
                break
    raise max(failures, key=lambda failure: failure[0])[1]


def _file(scanner: Scanner) -> Macros:
    defined = {}
    headers = {}
    if scanner.peek() in _OLD_KEYWORDS:
        raise scanner.error(
            "it is a transform file of HTK 3.2 or earlier, which HTK 3.4 does not read either",
            "Estimate it again with HERest.",
        )
    if scanner.peek() == "ADAPTKIND":
        defined[MacroName("~a", "")] = _adapt(scanner)
    while (macro := scanner.peek()) or not defined:
        if macro in ("~o", "~h", "~s", "~v", "~t", "~m"):
            raise scanner.error(f"{macro} belongs to an HTK model, not to a transform", "Use convert-model.")
        if macro not in BODIES:
            raise scanner.unexpected("a macro such as ~a")
        name = MacroName(macro, scanner.expect(macro).string())
        if name in defined:
            raise scanner.error(f"{name} is defined a second time", "Keep one of them.")
        headers[name] = scanner.tokens[-1]
        defined[name] = BODIES[macro](scanner)
    return Macros(defined, headers, scanner.tokens)


def _named_or(scanner: Scanner, macro: str, body: Callable[[Scanner], T]) -> T | MacroName:
    return MacroName(macro, scanner.string()) if scanner.accept(macro) else body(scanner)


def _adapt(scanner: Scanner, depth: int = 0) -> AdaptXform:
    if depth > MAX_PARENTS:
        raise scanner.error(f"the parents go deeper than the limit of {MAX_PARENTS}")
    scanner.expect("ADAPTKIND").string("BASE", "TREE")
    classes = _named_or(scanner.expect("BASECLASS"), "~b", _classes)
    parent = None
    if scanner.accept("PARENTXFORM"):
        parent = _named_or(scanner, "~a", lambda inner: _adapt(inner, depth + 1))
    transforms = _named_or(scanner.expect("XFORMSET"), "~g", _set)
    scanner.expect("XFORMWGTSET")
    most = MAX_CLASSES if isinstance(transforms, MacroName) else len(transforms.linears)
    of_class: list[int] = []
    while not of_class or scanner.peek() == "CLASSXFORM":
        if len(of_class) == MAX_CLASSES:
            raise scanner.error(f"there are more classes than the limit of {MAX_CLASSES}")
        _numbered(scanner, "CLASSXFORM", len(of_class))
        of_class.append(scanner.integer("the transform", 0, most))
    return AdaptXform(classes, parent, transforms, of_class)


def _numbered(scanner: Scanner, keyword: str, before: int) -> Scanner:
    scanner.expect(keyword).integer("its index", before + 1, before + 1)
    return scanner


def _set(scanner: Scanner) -> XformSet:
    kind = scanner.expect("XFORMKIND").string(*KINDS)
    count = scanner.expect("NUMXFORMS").integer("the number of transforms", 0, MAX_CLASSES)
    return XformSet(kind, [_named_or(_numbered(scanner, "LINXFORM", n), "~f", _linear) for n in range(count)])


def _linear(scanner: Scanner) -> LinXform:
    dim = scanner.expect("VECSIZE").integer("the dimension", 1, MAX_DIM)
    bias = _named_or(scanner, "~y", _bias) if scanner.accept("OFFSET") else None
    log_determinant = float(scanner.reals(1, 1)[0, 0]) if scanner.accept("LOGDET") else 0.0
    count = scanner.expect("BLOCKINFO").integer("the number of blocks", 1, dim)
    sizes = tuple(scanner.integer("a block's size", 1, dim) for _ in range(count))
    blocks = [_named_or(_numbered(scanner, "BLOCK", n), "~x", _matrix) for n in range(count)]
    if scanner.accept("VARIANCE"):
        vector(scanner)
    return LinXform(dim, bias, log_determinant, sizes, blocks)


def vector(scanner: Scanner) -> Array:
    return scanner.reals(1, scanner.integer("the length", 1, MAX_DIM))[0]


def _bias(scanner: Scanner) -> Array:
    return vector(scanner.expect("BIAS"))


def _matrix(scanner: Scanner) -> Array:
    rows = scanner.expect("XFORM").integer("the number of rows", 1, MAX_DIM)
    return scanner.reals(rows, scanner.integer("the number of columns", 1, MAX_DIM))


def _classes(scanner: Scanner) -> Classes:
    scanner.expect("MMFIDMASK").string()
    scanner.expect("PARAMETERS").string("MIXBASE", "MEANBASE", "COVBASE")
    if scanner.accept("STREAMINFO"):
        for _ in range(scanner.integer("the number of streams", 1, MAX_DIM)):
            scanner.integer("a stream's width", 1, MAX_DIM)
    count = scanner.expect("NUMCLASSES").integer("the number of classes", 1, MAX_CLASSES)
    return tuple(_numbered(scanner, "CLASS", n).items() for n in range(count))


def _tree(scanner: Scanner) -> None:
    """A regression tree only guides estimation, so it is checked and kept as tokens."""
    _named_or(scanner.expect("BASECLASS"), "~b", _classes)
    while scanner.accept("NODE") or scanner.accept("TNODE"):
        scanner.integer("the node", 1, 2 * MAX_CLASSES)
        for _ in range(scanner.integer("the number of children", 1, MAX_CLASSES)):
            scanner.integer("a child", 1, 2 * MAX_CLASSES)


def _input(scanner: Scanner) -> LinXform | MacroName:
    scanner.expect("MMFIDMASK").string()
    kind = scanner.peek()
    if not re.fullmatch("[A-Z]+(_[A-Z0])*", kind) or kind in ("PREQUAL", "LINXFORM"):
        raise scanner.unexpected("a parameter kind such as <MFCC_0>")
    scanner.expect(kind).accept("PREQUAL")
    return _named_or(scanner.expect("LINXFORM"), "~f", _linear)


BODIES: dict[str, Callable[[Scanner], Any]] = {
    "~a": _adapt,
    "~b": _classes,
    "~r": _tree,
    "~j": _input,
    "~g": _set,
    "~f": _linear,
    "~x": _matrix,
    "~y": _bias,
}
