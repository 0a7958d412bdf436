"""The report's sections, and the page around them."""

from __future__ import annotations

import base64
import hashlib
import itertools
from collections.abc import Mapping, Sequence
from importlib import resources

from ..runs.comparison import Comparison
from ..version import __version__
from . import charts
from .facts import HELPED, HURT, Facts
from .markup import Content, Markup, key, tag
from .tables import badge, methods_table, speakers_table, verdict

_TITLE = "Speaker adaptation report"
_MOST_LISTED = 200


def page(comparison: Comparison) -> str:
    baseline, *others = comparison.rows
    adapted = [Facts(number, row) for number, row in enumerate(others, 1)]
    scope = f"{_count(baseline.errors.words, 'word')} of {_count(len(baseline.speakers), 'speaker')}"
    with charts.style():
        body = [
            tag("h1", _TITLE),
            tag("p", f"{scope}; {comparison.method}.", class_="note"),
            _headline(adapted),
            tag("h2", "Word error rate by method"),
            methods_table(baseline, adapted),
            tag("p", " ".join([*_about_intervals(baseline.resampled), *comparison.notes]), class_="note"),
            _gain_by_setting(adapted),
            [_adaptation(facts) for facts in adapted],
            tag("h2", "Speakers"),
            speakers_table(baseline, adapted),
            _listing("utterance", "left out of every score", comparison.skipped),
            tag("footer", f"kaldi_adapt {__version__}", class_="note"),
        ]
    return _document(body)


def _about_intervals(resampled: str | None) -> list[str]:
    if resampled is None:
        return []
    return [
        f"Lines and ranges are 95 % bootstrap intervals over {resampled}. That of a change is paired, so it "
        "is the one to judge by: a change is coloured only if its interval excludes zero."
    ]


def _document(body: Content) -> str:
    sheet, script = (
        Markup(resources.files(__package__).joinpath(name).read_text("utf-8")) for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", _TITLE),
        tag("style", sheet),
        tag("noscript", tag("style", "tr[hidden] { display: table-row } #controls { display: none }")),
    ]
    return f"<!DOCTYPE html>\n{tag('html', tag('head', head), tag('body', body, tag('script', script)), lang='en')}\n"


def _headline(adapted: Sequence[Facts]) -> Content:
    if not adapted:
        return tag("p", "No adaptation was given to compare.", class_="headline")
    best = min(adapted, key=lambda facts: facts.row.wer)
    before = f"{best.row.wer - best.row.change:.2f} %"
    after = tag("b", f"{best.row.wer:.2f} %")
    if round(best.row.change, 2) >= 0:
        return tag("p", f"No adaptation lowered the WER of {before}.", class_="headline")
    doubt = None if verdict(best.row) == HELPED else " That could be chance."
    return tag(
        "p", badge(best), key(best.row.name), f" lowers the WER from {before} to ", after, ".", doubt, class_="headline"
    )


def _gain_by_setting(adapted: Sequence[Facts]) -> Content:
    settings: dict[str, list[Facts]] = {}
    for facts in adapted:
        if facts.seconds:
            settings.setdefault(facts.setting, []).append(facts)
    if sum(map(len, settings.values())) < 2:
        return None
    legend = [
        tag("span", tag("i", style=f"background: {colour}"), setting, class_="legend")
        for setting, colour in zip(settings, itertools.cycle(charts.PALETTE))
    ]
    chart = _figure(
        charts.gain_by_setting(list(settings.values())),
        "Gain of each adaptation",
        ["Seconds include silence; equal ones are drawn side by side.", tag("div", legend)],
    )
    return [tag("h2", "Gain against seconds of speech"), chart]


def _adaptation(facts: Facts) -> Markup:
    row = facts.row
    inputs = facts.summary.get("inputs", {})
    about: list[Content] = [facts.setting or "Transforms with no summary: their speech and iterations are unknown"]
    about += [[f"; {name} ", key(str(inputs[name]))] for name in ("data", "supervision") if inputs.get(name)]
    if row.unadapted:
        about.append([f"; {_count(len(row.unadapted), 'utterance')} scored unadapted, such as ", key(row.unadapted[0])])
    skipped = {
        name: str(fault.get("cause"))
        for name, fault in facts.summary.get("skipped", {}).items()
        if isinstance(fault, dict)
    }
    return tag(
        "section",
        tag("h2", badge(facts), key(row.name)),
        tag("p", about, ".", class_="note"),
        tag("div", _gains(facts), _convergence(facts), _transform(facts), class_="charts"),
        _listing("speaker", "fell back", {name: one.fallback for name, one in facts.speakers.items() if one.fallback}),
        _listing("utterance", "skipped while adapting", skipped),
    )


def _gains(facts: Facts) -> Markup:
    if facts.seconds is None:
        return _figure(charts.gain_histogram(facts), "Gain by speaker", "Those with no change are left out.")
    note = f"{facts.outcomes[HELPED]:,} helped and {facts.outcomes[HURT]:,} hurt, of {len(facts.speakers):,}."
    return _figure(charts.gain_by_speaker(facts), "Gain by speaker", note)


def _convergence(facts: Facts) -> Content:
    figures = []
    if gains := facts.curves("auxiliary_gain"):
        totals = [[0, *itertools.accumulate(curve)] for curve in gains]
        chart = charts.convergence(totals, "Objective gained per frame", 0)
        figures.append(_figure(chart, "Convergence", "Auxiliary gains, added up."))
    if accuracies := facts.curves("expected_accuracy"):
        chart = charts.convergence(accuracies, "Discriminative objective", 1)
        figures.append(_figure(chart, "Discriminative steps", "The objective after each accepted step."))
    return figures


def _transform(facts: Facts) -> Content:
    if (picture := facts.picture()) is None:
        return None
    among = f", one of its {picture.count}" if picture.count > 1 else ""
    note = [f"On the {picture.acts_on} of ", key(picture.key), f"{among}."]
    return _figure(charts.transform(picture.matrix), "A transform", note)


def _figure(svg: bytes, title: str, note: Content) -> Markup:
    image = tag("img", src="data:image/svg+xml;base64," + base64.b64encode(svg).decode(), alt=title)
    return tag("figure", image, tag("figcaption", tag("b", title), ". ", note))


def _listing(noun: str, fate: str, causes: Mapping[str, str]) -> Content:
    if not causes:
        return None
    items = [tag("li", key(name), f": {cause}") for name, cause in itertools.islice(causes.items(), _MOST_LISTED)]
    if len(causes) > _MOST_LISTED:
        items.append(tag("li", f"and {len(causes) - _MOST_LISTED:,} more"))
    return tag("details", tag("summary", f"{_count(len(causes), noun)} {fate}"), tag("ul", items))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
