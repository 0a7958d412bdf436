import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import kaldi_adapt as ka
from kaldi_adapt.core.adaptation import Iteration
from kaldi_adapt.outputs.results import Results
from kaldi_adapt.report import write_report
from kaldi_adapt.report.facts import Facts
from kaldi_adapt.runs.comparison import BASELINE, Comparison, Row
from kaldi_adapt.scoring.words import Errors
from tests.helpers import run

matplotlib = pytest.importorskip("matplotlib")

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --allow-file-access-from-files --window-size=1200,900"""
KEYS = [
    "说话人一",
    "<script>document.title='ran'</script>",
    "</svg><img/src=x>",
    r"$\frac{$",
    "a&amp;\"b'",
    "\udcd5\udcc5",
]


def browse(page, script):
    """What `script` returns when it is run on the loaded page, from a frame around it."""
    if CHROMIUM is None:
        pytest.skip("needs chromium on the PATH")
    (frame := page.with_name("frame.html")).write_text(
        f"""<meta charset="utf-8"><pre id="answer"></pre><script>
        function probe(document) {{
          const all = (selector) => [...document.querySelectorAll(selector)];
          const one = (selector) => document.querySelector(selector);
          const speakers = () => all("#speakers tbody th").map((cell) => cell.textContent);
          const enter = (selector, value, event) => {{
            one(selector).value = value;
            one(selector).dispatchEvent(new Event(event));
          }};
          {script}
        }}</script><iframe src="{page.name}" width="1180" height="800"
        onload="answer.textContent = JSON.stringify(probe(this.contentDocument))"></iframe>""",
        "utf-8",
    )
    flags = [*FLAGS.split(), f"--user-data-dir={page.with_name('profile')}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    done = subprocess.run([CHROMIUM, *flags, "--dump-dom", frame.as_uri()], capture_output=True, timeout=120)
    answer = re.search('id="answer">(.+?)</pre>', done.stdout.decode())
    assert answer, done.stderr.decode()
    return json.loads(html.unescape(answer[1]))


def comparison_of(out, changes, fallbacks=(), method="ML()"):
    """Speakers with 10 errors in 50 words, which adaptation changes as given."""
    steps = (Iteration(-50.0, 2.0), Iteration(-48.0, 0.5))
    moved, still = (ka.Transform.single(np.eye(3, 4) + offset) for offset in (0.1, 0))
    adaptations = {
        key: ka.Adaptation(still, frames=80, fallback="it has <too> little", origin={"method": method})
        if key in fallbacks
        else ka.Adaptation(moved, frames=200 + index, iterations=steps, origin={"method": method})
        for index, key in enumerate(changes)
    }
    ka.write(adaptations, out)
    baseline = Row(BASELINE, {key: Errors(50, substitutions=10) for key in changes})
    scores = {key: Errors(50, substitutions=10 + change) for key, change in changes.items()}
    return Comparison([baseline, Row(str(out), scores, baseline, (), Results(out))], "made up", {})


def titles(page):
    return re.findall('alt="(.*?)"', Path(page).read_text())


def test_the_page_shows_what_evaluate_found(letters):
    runs = {
        "short": "--method dllr --max-seconds 5",
        "long": "--method dllr --iters 3",
        "map": "--method map",
        "each": "--method dllr --per-utt",
        "pooled": "--method ml --space model --classes 2 --pool",
    }
    for out, flags in runs.items():
        run(f"estimate exp/tri2 data/test exp/tri2_ali_test {out} {flags}")
    outs = f"{' '.join(runs)} golden/fmllr.full.ark --include-learnt"
    found = json.loads(
        run(f"evaluate exp/tri2 data/test exp/tri2/decode_test {outs} --json --rescore --report r.html").out
    )
    assert not re.search(r"(src|href)=\"(?!data:)|url\(|@import", Path("r.html").read_text())
    seen = browse(
        letters / "r.html",
        """return {
          methods: all("#methods tbody tr").map((row) => row.innerText),
          sections: all("section").map((section) => [...section.querySelectorAll("img")].map((img) => img.alt)),
          drawn: all("img").map((img) => img.naturalWidth > 100),
          overflow: document.documentElement.scrollWidth > document.documentElement.clientWidth,
          speakers: speakers(), shown: one("#shown").value, seconds: one("#speakers td small").textContent };""",
    )
    for row, line in zip(found["rows"], seen["methods"], strict=True):
        assert row["name"] in line and f"{row['wer']:.2f}" in line
        assert all(f"{abs(end):.2f}" in line for end in row["interval"] or ())
    whole = ["Gain by speaker", "Convergence", "A transform"]
    assert seen["sections"] == [whole, whole, whole[:2], whole, whole, whole[::2]]
    assert seen["drawn"] == [True] * 17 and not seen["overflow"]
    assert (seen["speakers"], seen["shown"]) == (["te01", "te02", "te03", "te04"], "1 to 4 of 4")
    assert seen["seconds"] == "5.0 s"


def test_keys_and_paths_stay_text(tmp_path):
    comparison = comparison_of(tmp_path / "<b>$x^$模型", dict.fromkeys(KEYS, -1), KEYS[1:2], method=KEYS[3])
    comparison = Comparison([*comparison.rows, comparison.rows[1]], KEYS[2], {KEYS[1]: KEYS[2]})
    write_report(comparison, page := tmp_path / "r.html")
    assert "说话人一" in page.read_text("utf-8")
    for image in re.findall('base64,(.*?)"', page.read_text("utf-8")):
        assert "frac" not in ElementTree.canonicalize(base64.b64decode(image).decode(), with_comments=True)
    seen = browse(
        page,
        """return [speakers(), document.title, all("script").length, all("img:not([alt])").length,
          one("section bdi").textContent, all("li").map((item) => item.textContent)];""",
    )
    listed = [f"{KEYS[1]}: it has <too> little"] * 2 + [f"{KEYS[1]}: {KEYS[2]}"]
    name = comparison.rows[1].name
    assert seen == [[*KEYS[:-1], r"\xd5\xc5"], "Speaker adaptation report", 1, 0, name, listed]


def test_ten_thousand_speakers_can_be_searched_sorted_and_paged(tmp_path):
    changes = {f"s{n:05}": n % 3 - 1 for n in range(10_000)} | {"s04321": -9, "s00007": 0}
    write_report(comparison_of(tmp_path / "out", changes, {"s00007"}), page := tmp_path / "r.html")
    assert page.stat().st_size < 3_000_000
    seen = browse(
        page,
        """const seen = [speakers().length, one("#shown").value];
        one("#next").click(); seen.push(speakers()[0]);
        all("#speakers th button")[3].click(); seen.push(speakers()[0]);
        enter("#outcome", "fell-back", "change"); seen.push(speakers());
        enter("#outcome", "", "change"); enter("#search", "S09998", "input"); seen.push(speakers());
        return seen;""",
    )
    assert seen == [50, "1 to 50 of 10000", "s00050", "s04321", ["s00007"], ["s09998"]]


def test_speakers_are_told_apart_by_what_became_of_them(tmp_path):
    changes = {"a": -2, "b": -1, "c": 0, "d": 3, "e": 0}
    comparison = comparison_of(tmp_path / "out", changes, {"e"})
    facts = Facts(1, comparison.rows[1])
    assert [one.outcome for one in facts.speakers.values()] == ["helped", "helped", "unchanged", "hurt", "fell back"]
    assert (facts.speakers["a"].gain, facts.speakers["a"].seconds) == (4, 2)
    assert facts.curves("auxiliary_gain") == [[2, 0.5]] * 4
    write_report(comparison, tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text().replace("\N{NO-BREAK SPACE}", " ")
    assert "2 helped, 1 unchanged, 1 hurt, 1 fell back" in text and "No adaptation lowered" in text


def test_a_speaker_that_an_archive_lacks_has_fallen_back(tmp_path):
    baseline, row = comparison_of(tmp_path / "out", {"a": -1}).rows
    scores = [one.speakers | {"b": Errors(5)} for one in (baseline, row)]
    row = Row("ark", scores[1], Row(BASELINE, scores[0]), ("b-1",), Results(tmp_path / "out/trans.1"))
    assert Facts(1, row).outcomes == {"helped": 1, "fell back": 1}


def test_one_speaker_nothing_adapted_and_nothing_to_compare(tmp_path):
    page = tmp_path / "r.html"
    write_report(comparison_of(tmp_path / "one", {"a": -1}), page)
    assert "could be chance" in page.read_text()
    write_report(comparison := comparison_of(tmp_path / "none", {"a": 0}, {"a"}), page)
    assert titles(page) == ["Gain by speaker"]
    write_report(Comparison(comparison.rows[:1], "made up", {}), page)
    assert titles(page) == [] and "20.00" in page.read_text()


def test_the_page_is_the_same_whatever_the_users_settings(tmp_path):
    comparison = comparison_of(tmp_path / "out", {"a": -1, "b": 1})
    write_report(comparison, tmp_path / "plain.html")
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        write_report(comparison, tmp_path / "styled.html")
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


def test_without_matplotlib_the_extra_is_named_before_any_work(letters, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    ran = run("evaluate exp/tri2 data/test exp/tri2/decode_test --report r.html", status=1)
    assert "[report]" in ran.err and not ran.out and not Path("r.html").exists()
