"""The report's two tables: methods and speakers."""

from __future__ import annotations

from collections.abc import Sequence

from ..runs.comparison import Row
from .facts import FELL_BACK, HELPED, HURT, OUTCOMES, UNCHANGED, Facts, SpeakerFacts
from .markup import Content, Markup, key, tag

#: Speakers in view at a time. The others are in the page but not laid out, so it stays quick.
PAGE_ROWS = 50

Interval = tuple[float, float] | None


def css_class(outcome: str) -> str:
    return outcome.replace(" ", "-")


def signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "\N{MINUS SIGN}") if round(value, 2) else "0.00"


def badge(facts: Facts) -> Markup:
    return tag("span", str(facts.number), class_="badge")


def verdict(row: Row) -> str:
    """UNCHANGED unless the whole interval lies on one side of zero."""
    low, high = row.interval or (0, 0)
    return HELPED if high < 0 else HURT if low > 0 else UNCHANGED


def methods_table(baseline: Row, adapted: Sequence[Facts]) -> Markup:
    rows = [baseline, *(facts.row for facts in adapted)]
    intervals = [row.wer_interval for row in rows]
    top = max(value for row, interval in zip(rows, intervals) for value in (row.wer, *(interval or ()))) or 1
    reach = max(abs(value) for row in rows for value in (row.change, *(row.interval or ()))) or 1
    lines = []
    for row, interval, facts in zip(rows, intervals, [None, *adapted]):
        name: Content = [badge(facts), key(row.name), tag("small", facts.setting)] if facts else row.name
        counts = (row.errors.insertions, row.errors.deletions, row.errors.substitutions)
        cells = [
            tag("th", name, scope="row"),
            tag("td", tag("b", f"{row.wer:.2f}"), tag("small", interval and "{:.2f} to {:.2f}".format(*interval))),
            tag("td", _bar(row.wer, interval, top)),
            tag("td", " / ".join(map(str, counts))),
        ]
        if facts:
            spelled = row.interval and " to ".join(map(signed, row.interval))
            cells += [
                tag("td", tag("b", signed(row.change), class_=verdict(row)), tag("small", spelled)),
                tag("td", _whisker(row, reach)),
                tag("td", _outcomes(facts)),
            ]
        lines.append(tag("tr", cells, None if facts else tag("td", colspan=3)))
    head = [
        tag("th", "Adaptation"),
        tag("th", "WER (%)", colspan=2, class_="wide"),
        tag("th", "Ins / del / sub"),
        tag("th", "Change (points)", colspan=2, class_="wide"),
        tag("th", "Speakers", class_="wide"),
    ]
    return _table("methods", head, lines)


def speakers_table(baseline: Row, adapted: Sequence[Facts]) -> Markup:
    titles: list[Content] = ["Speaker", "Words", "WER before", *([badge(one), "change"] for one in adapted)]
    hints = [None] * 3 + [one.row.name for one in adapted]
    head = [tag("th", tag("button", title, title=hint)) for title, hint in zip(titles, hints)]
    lines = []
    for index, (name, errors) in enumerate(baseline.speakers.items()):
        cells = [tag("th", key(name)), tag("td", str(errors.words)), tag("td", f"{errors.rate:.2f}")]
        cells += [_change(facts.speakers[name]) for facts in adapted]
        lines.append(tag("tr", cells, hidden=index >= PAGE_ROWS))
    choices = [tag("option", outcome, value=css_class(outcome)) for outcome in OUTCOMES]
    controls = [
        tag("input", id="search", type="search", placeholder="Find a speaker", aria_label="Find a speaker"),
        tag("select", tag("option", "all speakers", value=""), choices, id="outcome", aria_label="Outcome"),
        tag("button", "Previous", id="previous"),
        tag("button", "Next", id="next"),
        tag("output", id="shown"),
    ]
    return tag("div", tag("div", controls, id="controls", data_rows=PAGE_ROWS), _table("speakers", head, lines))


def _change(speaker: SpeakerFacts) -> Markup:
    seconds = None if speaker.seconds is None else f"{speaker.seconds:.1f} s"
    note = tag("small", FELL_BACK if speaker.fallback else seconds)
    return tag("td", signed(-speaker.gain), note, class_=css_class(speaker.outcome), title=speaker.fallback)


def _table(name: str, head: Content, lines: Content) -> Markup:
    return tag("div", tag("table", tag("thead", tag("tr", head)), tag("tbody", lines), id=name), class_="scroll")


def _bar(wer: float, interval: Interval, top: float) -> Markup:
    bar = tag("rect", y=3, height=14, width=f"{120 * wer / top:.1f}", class_="bar")
    return _strip(bar, interval and _line(*(120 * end / top for end in interval)))


def _whisker(row: Row, reach: float) -> Markup:
    zero = tag("line", x1=60, x2=60, y1=0, y2=20, class_="zero")
    line = row.interval and _line(*(60 + 55 * end / reach for end in row.interval))
    point = tag("circle", cx=f"{60 + 55 * row.change / reach:.1f}", cy=10, r=4)
    return _strip(zero, tag("g", line, point, class_=verdict(row)))


def _outcomes(facts: Facts) -> Content:
    parts = []
    left = 0.0
    for outcome in OUTCOMES:
        width = 120 * facts.outcomes[outcome] / len(facts.speakers)
        parts.append(tag("rect", x=f"{left:.1f}", y=5, width=f"{width:.1f}", height=10, class_=css_class(outcome)))
        left += width
    counts = [f"{facts.outcomes[outcome]:,} {outcome}" for outcome in OUTCOMES if facts.outcomes[outcome]]
    unbroken = (count.replace(" ", "\N{NO-BREAK SPACE}") for count in counts)
    return [_strip(parts), tag("small", ", ".join(unbroken))]


def _line(start: float, end: float) -> Markup:
    return tag("line", x1=f"{start:.1f}", x2=f"{end:.1f}", y1=10, y2=10)


def _strip(*shapes: Content) -> Markup:
    return tag("svg", shapes, width=120, height=20, aria_hidden="true")
