"""Two folders of TextGrids, compared by the boundaries of their words and phones."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NotRequired, TypedDict

import yaml

from ..data.places import as_key, portable
from ..data.recordings.marks import pair_by_name, read_textgrid, textgrids_in
from ..data.recordings.tiers import MarkedTiers, marked_tiers, tier_kind, tier_name
from ..errors import AdaptError
from ..formats.text import read_text
from ..formats.textgrid import Interval, Tier
from ..storage.files import FileName
from .boundaries import BoundaryScores, PhoneMapping, Tally, scores_of, tally

log = logging.getLogger(__name__)


class FolderScores(TypedDict):
    recordings: int
    unscored: dict[str, str]
    words: NotRequired[BoundaryScores]
    phones: NotRequired[BoundaryScores]


def score_boundaries(
    found: FileName,
    reference: FileName,
    *,
    mapping: FileName | Mapping[str, str | Collection[str]] | None = None,
    word_tier: str | Collection[str] = (),
    phone_tier: str | Collection[str] = (),
) -> FolderScores:
    """Measure how far the boundaries in some TextGrids lie from those in others, as ``score-boundaries`` does.

    Parameters
    ----------
    found : str or path
        A folder of TextGrids, or one TextGrid.
    reference : str or path
        The same. Files are paired by their relative path, or else by their name.
    mapping : path or dict, optional
        For phones of `found`, the phones of `reference` that they match. A file has lines of a phone and its
        matches, or is the YAML file of the Montreal Forced Aligner.
    word_tier : str or list of str
        Names of the tier of words, on either side, where that is not ``words``.
    phone_tier : str or list of str
        Likewise for ``phones``.

    Returns
    -------
    dict
        ``recordings`` counts the pairs, and ``unscored`` says for each other file why it is left out. ``words`` and
        ``phones``, if both sides have them, hold the number of matched ``boundaries``, ``mean_ms`` with its 95 %
        ``interval``, percentages such as ``within_20_ms``, ``unmatched_found`` and ``unmatched_reference``.
    """
    phones = _as_mapping(mapping or {})
    names = {"words": _as_names(word_tier), "phones": _as_names(phone_tier)}
    pairs, unscored = _pair_files(Path(found), Path(reference))
    tallies: dict[str, list[Tally]] = {"words": [], "phones": []}
    seen: set[str] = set()
    recordings = 0
    for pair in pairs:
        try:
            ours, theirs = (_read(path, names, seen) for path in pair)
        except AdaptError as error:
            unscored[str(pair[0])] = str(error)
            continue
        recordings += 1
        for kind, own in tallies.items():
            own.append(_tally(ours, theirs, kind, phones if kind == "phones" else None))
    if lacking := sorted((names["words"] | names["phones"]) - seen):
        raise AdaptError(f"No TextGrid of {found} or {reference} has the tier {lacking[0]}. Check its name.")
    scores = FolderScores(recordings=recordings, unscored=unscored)
    words = scores_of(tallies["words"])
    sounds = scores_of(tallies["phones"])
    if _is_on_both_sides(words):
        scores["words"] = words
    if _is_on_both_sides(sounds):
        scores["phones"] = sounds
    _report(scores, found, reference)
    return scores


def _is_on_both_sides(scores: BoundaryScores) -> bool:
    return bool(scores["boundaries"] or (scores["unmatched_found"] and scores["unmatched_reference"]))


def _report(scores: FolderScores, found: FileName, reference: FileName) -> None:
    first = next((f"{name}: {cause.rstrip('.')}" for name, cause in scores["unscored"].items()), None)
    if "words" not in scores and "phones" not in scores:
        cause = "they share no tier of words or phones" if scores["recordings"] else first
        raise AdaptError(f"Nothing of {found} can be compared with {reference}: {cause}.")
    if first:
        log.warning("%d TextGrids are not scored, such as %s.", len(scores["unscored"]), first)
    if (phones := scores.get("phones")) and phones["unmatched_reference"] > phones["boundaries"]:
        log.warning("Most phones of %s have no match. If it has another phone set, give `mapping`.", reference)


def _as_names(given: str | Collection[str]) -> set[str]:
    return {portable(name).casefold() for name in ([given] if isinstance(given, str) else given)}


def _pair_files(found: Path, reference: Path) -> tuple[list[tuple[Path, Path]], dict[str, str]]:
    """The pairs, and why each other file is in none."""
    if found.is_file() and reference.is_file():
        return [(found, reference)], {}
    ours = _textgrids(found)
    theirs = _textgrids(reference)
    pairs = [(ours[name], path) for name, path in pair_by_name(list(ours), theirs).items()]
    paired = {path for pair in pairs for path in pair}
    sides = ((ours, reference), (theirs, found))
    return pairs, {
        str(path): f"{other} has no single TextGrid of its name"
        for own, other in sides
        for path in own.values()
        if path not in paired
    }


def _textgrids(path: Path) -> dict[str, Path]:
    if path.is_file():
        return {portable(path.stem): path}
    if not path.is_dir():
        raise AdaptError(f"{path}: no such directory. Give a folder of TextGrids.")
    if not (found := textgrids_in(path)):
        raise AdaptError(f"{path}: it holds no TextGrids. Give a folder of them.")
    return found


def _read(path: Path, names: Mapping[str, set[str]], seen: set[str]) -> dict[str, MarkedTiers]:
    """By owner. A tier with one of the `names` of a kind replaces the usual ones, and its name joins `seen`."""
    tiers = read_textgrid(path)
    for kind, own in names.items():
        named: list[Tier] = []
        for tier in tiers:
            whole = portable(tier.name)
            owner, _, last = ("", "", whole) if whole.casefold() in own else whole.rpartition(" - ")
            if last.casefold() in own:
                seen.add(last.casefold())
                named.append(replace(tier, name=tier_name(owner, kind)))
        if named:
            tiers = [tier for tier in tiers if tier_kind(tier.name).kind != kind] + named
    if not any(tier_kind(tier.name).kind for tier in tiers):
        held = ", ".join(tier.name for tier in tiers) or "none"
        raise AdaptError(f"{path} has no tier of words or phones, but {held}. Give `word_tier` or `phone_tier`.")
    return {as_key(owner).casefold(): marks for owner, marks in marked_tiers(tiers).items()}


def _tally(
    ours: Mapping[str, MarkedTiers], theirs: Mapping[str, MarkedTiers], kind: str, mapping: PhoneMapping | None
) -> Tally:
    """Speaker by speaker where both sides name the same ones, and all the others together."""
    shared = sorted(ours.keys() & theirs.keys())

    def parts(side: Mapping[str, MarkedTiers]) -> list[list[Interval]]:
        rest = sorted(one for owner in side if owner not in shared for one in getattr(side[owner], kind))
        return [*(getattr(side[owner], kind) for owner in shared), rest]

    each = [tally(one, other, mapping) for one, other in zip(parts(ours), parts(theirs))]
    return Tally(
        sum(one.boundaries for one in each),
        sum(one.seconds for one in each),
        tuple(map(sum, zip(*(one.within for one in each)))),
        sum(one.unmatched_found for one in each),
        sum(one.unmatched_reference for one in each),
    )


def _as_mapping(given: FileName | Mapping[str, str | Collection[str]]) -> PhoneMapping:
    if isinstance(given, str | os.PathLike):
        return _read_mapping(Path(given))
    return {phone: [others] if isinstance(others, str) else others for phone, others in given.items()}


def _read_mapping(path: Path) -> PhoneMapping:
    """Lines of 'phone match...', or a YAML file with a match or a list of them for each phone."""
    mapping: dict[str, list[str]] = {}
    try:
        if path.suffix.lower() in (".yaml", ".yml"):  # BaseLoader leaves phones such as "no" and "3" strings.
            entries = yaml.load(read_text(path), yaml.BaseLoader).items()
        else:
            entries = (
                line.split(maxsplit=1) for line in read_text(path).split("\n") if line.strip()[:2] not in ("", "# ")
            )
            entries = ((phone, others.split()) for phone, others in entries)
        for phone, others in entries:
            mapping.setdefault(phone, []).extend(map(str.strip, [others] if isinstance(others, str) else others))
    except (yaml.YAMLError, AttributeError, TypeError, ValueError):
        raise AdaptError(f"{path}: it is not lines of 'phone match', or in a .yaml file 'phone: match'.") from None
    if several := [other for others in mapping.values() for other in others if " " in other]:
        log.warning(
            "%s: %d matches, such as '%s', are several phones, and are not used.", path, len(several), several[0]
        )
    return mapping
