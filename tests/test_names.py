"""The library speaks to Python callers in their own terms, and a class's name means one thing."""

import ast
import re
from collections import defaultdict

import click
import pytest

from kaldi_adapt import cli
from tests.helpers import ROOT

PACKAGE = ROOT / "kaldi_adapt"
TREES = {str(path.relative_to(PACKAGE)): ast.parse(path.read_bytes()) for path in sorted(PACKAGE.rglob("*.py"))}
#: Only the commands run these.
COMMAND_LINE_ONLY = ("cli/", "runs/describe", "runs/pipe.py")
LIBRARY = [name for name in TREES if not name.startswith(COMMAND_LINE_ONLY)]

COMMANDS = [cli.program.get_command(None, name) for name in cli.COMMANDS]
OPTIONS = [one for command in COMMANDS for one in command.params if isinstance(one, click.Option)]
FLAGS = {flag for option in OPTIONS for flag in (*option.opts, *option.secondary_opts)}
#: A flag is in its place in a whole command line, ours or Kaldi's.
COMMAND_LINE = re.compile(
    r"(kaldi-adapt [\w-]+|\b(gmm|compute|lattice|transform)(-\w+)+|\w\.sh)( (--[\w-]+(=\S*)?|[A-Z{}]+))+"
)


def flags_in(tree):
    """Our flags in the strings of `tree`, but for docstrings, with their lines."""
    skipped = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            text = "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            text = node.value
        else:
            continue
        found = re.findall(r"(?<![\w-])--[a-z][\w-]*", COMMAND_LINE.sub("", text))
        yield from (f"line {node.lineno}: {flag}" for flag in found if flag in FLAGS)


def test_the_search_for_flags_finds_them():
    code = """
def check(n):
    '''--nj is fine here.'''
    print(f"--nj is {n}.", "Drop --prior.", f"Run 'kaldi-adapt apply {n} --models'.", "--max-leaves", "`nj`")
"""
    assert list(flags_in(ast.parse(code))) == ["line 4: --nj", "line 4: --prior"]


@pytest.mark.parametrize("module", LIBRARY)
def test_no_message_tells_a_python_caller_of_a_flag(module):
    """Write the argument in backticks, as Python spells it: cli/flags.py turns that into the flag."""
    assert list(flags_in(TREES[module])) == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in (node for node in tree.body if isinstance(node, ast.ClassDef)):
            homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
