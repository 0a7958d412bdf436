"""The package's shape: small folders, no import circle, and tests in the same folders. import-linter has its layers."""

import ast
import graphlib
from collections import Counter
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "kaldi_adapt"
MODULES = sorted(PACKAGE.rglob("*.py"))
#: These test what lies beside the package, or the package against Kaldi's programs and against earlier releases.
OTHER_TEST_FOLDERS = {"benchmarks", "kaldi", "recipes", "released"}


def imports_by_module(root):
    """Also those inside functions and under TYPE_CHECKING."""
    paths = {".".join(path.relative_to(root.parent).with_suffix("").parts): path for path in root.rglob("*.py")}
    imports = {name.removesuffix(".__init__"): set() for name in paths}
    for name, path in paths.items():
        own = imports[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                own.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                members = (f"{source}.{alias.name}" for alias in node.names)
                own.update(member if member in imports else source for member in members)
    return imports


def test_no_modules_import_one_another_in_a_circle():
    graphlib.TopologicalSorter(imports_by_module(PACKAGE)).prepare()


def test_the_search_for_circles_finds_one(tmp_path):
    (inner := tmp_path / "outer/inner").mkdir(parents=True)
    (inner / "__init__.py").write_text("from . import first")
    (inner / "first.py").write_text("def late():\n    from ..second import name")
    (inner.parent / "second.py").write_text("import outer.inner")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports_by_module(inner.parent)).prepare()


def test_no_folder_has_over_22_modules():
    sizes = Counter(path.parent for path in MODULES)
    assert {folder: size for folder, size in sizes.items() if size > 22} == {}


def test_at_most_8_modules_lie_at_the_root():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_each_folder_of_tests_is_named_as_a_package():
    """tests/data holds samples, so the tests of data/ are in tests/datasets."""
    folders = {path.parent.relative_to(ROOT / "tests").as_posix() for path in ROOT.glob("tests/*/**/test_*.py")}
    packages = {path.parent.relative_to(PACKAGE).as_posix() for path in MODULES}
    assert {folder.replace("datasets", "data") for folder in folders} - packages <= OTHER_TEST_FOLDERS
