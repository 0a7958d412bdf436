"""Speakers split into jobs, with the same result as utils/split_data.sh."""

from __future__ import annotations

from itertools import accumulate, pairwise


def split_speakers(utterances: dict[str, int], jobs: int) -> list[list[str]]:
    """Consecutive runs of the speakers, whose numbers of utterances are given; at most one job for each.

    The runs start equal in speakers. Borders then shift for as long as that evens out two neighbours.
    """
    names = list(utterances)
    jobs = max(min(jobs, len(names)), 1)
    before = [0, *accumulate(utterances.values())]
    borders = [-(-job * len(names) // jobs) for job in range(jobs + 1)]

    def imbalance(border: int, place: int) -> int:
        return abs(before[borders[border - 1]] + before[borders[border + 1]] - 2 * before[place])

    moved = True
    while moved:
        moved = False
        for job in range(jobs):
            for border, shift in ((job + 1, -1), (job, 1)):  # A job may give up its last speaker, then its first.
                place = borders[border]
                if 0 < border < jobs and imbalance(border, place + shift) < imbalance(border, place):
                    borders[border] = place + shift
                    moved = True
    return [names[start:end] for start, end in pairwise(borders)]
