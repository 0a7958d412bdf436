"""The manual's examples run, page by page, in a copy of the letters experiment.

Blocks marked sh or python need only the package, those marked bash need Kaldi, and those marked console are not run.
After a change of results, `REFRESH_TUTORIAL=1 pytest tests/test_docs.py -k tutorial` rewrites the tutorial's output.
"""

import difflib
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml

from kaldi_adapt import __version__
from tests.helpers import ROOT, run
from tests.recipes.conftest import recipe  # noqa: F401

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "egs/README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w/-])[-+]?\d+(?:\.\d+)?")
WORD_ERRORS = re.compile(r"%WER|\d\.\d\d( +\d+){3}")


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in found if language in languages]


def pages_with(*languages):
    pages = [one for one in PAGES if one != TUTORIAL and blocks(one, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda one: one.name)


def run_commands(code):
    """What ours print, to either stream. Any other line is run by the shell."""
    printed = ""
    for line in code.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program != "kaldi-adapt":
            subprocess.run(["bash", "-ec", line], check=True)
            continue
        ran = run(*arguments)
        printed += ran.err + ran.out
    return printed


def agrees(shown, printed):
    """Rounding differs between processors, and may move a time by a frame, or change two word errors."""
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    for ours, theirs in zip(NUMBER.findall(shown), NUMBER.findall(printed)):
        for_count, for_fraction = (2, 0.65) if WORD_ERRORS.search(shown) else (0, 0.011)
        if abs(float(ours) - float(theirs)) > (for_fraction if "." in ours else for_count):
            return False
    return True


def refreshed(shown, printed):
    """Each line shown gives way to the one printed that is most like it, or goes if none is."""
    lines = []
    for line in shown:
        lines += [line] if line == "..." else difflib.get_close_matches(line, printed, 1)
    return "".join(f"{line}\n" for line in lines)


def write_cuts():
    lhotse = pytest.importorskip("lhotse")
    cuts = [lhotse.Recording.from_file(f"wav/{key}.wav").to_cut() for key in ("te01-01", "te01-02")]
    for cut in cuts:
        cut.supervisions = [lhotse.SupervisionSegment(*[cut.recording_id] * 2, 0, cut.duration, speaker="te01")]
    lhotse.CutSet.from_cuts(cuts).to_file("cuts.jsonl.gz")


@pages_with("sh", "python")
def test_examples(page, letters):
    if page.name == "lhotse.md":
        write_cuts()
    names = {"__name__": __name__}
    for language, code in blocks(page, "sh", "python"):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        else:
            run_commands(code)


def test_the_tutorial_shows_what_is_printed(letters):
    """A block of text is part of what the commands just above it print, or else of the file that was named last."""
    page = TUTORIAL.read_text(encoding="utf-8")
    end = 0
    pieces = []
    wrong = []
    for block in BLOCK.finditer(page):
        language, content = block.groups()
        between = page[end : block.start(2)]
        end = block.end(2)
        if language == "sh":
            output = run_commands(content)
        elif language == "text":
            files = [name for name in re.findall(r"`([\w./-]+)`", between) if os.path.isfile(name)]
            printed = (Path(files[-1]).read_text(encoding="utf-8") if files else output).splitlines()
            shown = content.splitlines()
            unseen = iter(printed)
            if not all(line == "..." or any(agrees(line, one) for one in unseen) for line in shown):
                wrong.append("\n".join(["Shown:", *shown, "Printed:", *printed]))
            content = refreshed(shown, printed)
        pieces += [between, content]
    if os.environ.get("REFRESH_TUTORIAL"):
        TUTORIAL.write_text("".join(pieces) + page[end:], encoding="utf-8")
    else:
        assert not wrong, "\n\n".join([*wrong, "REFRESH_TUTORIAL=1 rewrites the page. Then check its prose."])


def test_the_comparison_allows_for_rounding_and_no_more():
    row = "out/auto       10.95    4    0   48   -3.37  [-6.13, -0.84]"
    assert agrees(row, "out/auto 11.16  4  0  49  -3.16  [-5.92, -0.63]")
    assert not agrees(row, "out/auto 12.21  4  0  54  -2.11  [-4.23, -0.21]")
    assert not agrees("Adapted 4 of 4 speakers", "Adapted 3 of 4 speakers")
    assert not agrees("te01-01 1 0.169 0.424 FOUR", "te01-01 1 0.2 0.424 FOUR")


@pages_with("bash")
def test_examples_that_need_kaldi(page, recipe):  # noqa: F811
    for _, code in blocks(page, "bash"):
        recipe.run(code)
    assert recipe.wer("exp/tri2/decode_adapt") < 14.32  # Without adaptation.


@pytest.mark.parametrize("page", PAGES, ids=lambda one: one.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == __version__
