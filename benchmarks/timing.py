"""Times commands on a machine whose speed changes from second to second, as that of a shared one does."""

from __future__ import annotations

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

#: A turn is long enough for a program to fill the caches again, and short beside the machine's slow spells.
_TURN_SECONDS = 0.5
_POLL_SECONDS = 0.005
#: Student's t for 95 %, by the number of rounds. Importing scipy would raise the floor under every peak of memory.
_STUDENT = {2: 12.706, 3: 4.303, 4: 3.182, 5: 2.776}


@dataclass(frozen=True)
class Cost:
    cpu: float  #: user and system seconds of all processes
    wall: float
    megabytes: float  #: the peak resident memory of the largest process, and never less than the benchmark's own
    output: str

    @classmethod
    def mean(cls, costs: Sequence[Cost]) -> Cost:
        cpu, wall = np.mean([(cost.cpu, cost.wall) for cost in costs], axis=0).tolist()
        return cls(cpu, wall, max(cost.megabytes for cost in costs), costs[-1].output)


class Process:
    """A line of bash, which can be stopped between its turns. A failure ends the benchmark."""

    def __init__(self, line: str, directory: Path, environment: dict[str, str]) -> None:
        self._line = line
        self._wall = 0.0
        self._output, self._log = tempfile.TemporaryFile("w+"), tempfile.TemporaryFile("w+")  # noqa: SIM115
        command = ["bash", "-o", "pipefail", "-ec", line]
        self._process = subprocess.Popen(
            command, cwd=directory, env=environment, stdout=self._output, stderr=self._log, start_new_session=True
        )

    def go_on(self, seconds: float | None) -> Cost | None:
        """For so many seconds, or to its end. Returns its cost if it has ended."""
        group = self._process.pid
        start = time.perf_counter()
        try:
            os.killpg(group, signal.SIGCONT)
            while not (ended := os.wait4(group, os.WNOHANG if seconds else 0))[0]:
                if seconds and time.perf_counter() - start > seconds:
                    os.killpg(group, signal.SIGSTOP)
                    return None
                time.sleep(_POLL_SECONDS)
        except KeyboardInterrupt:  # It is in a session of its own, which the terminal does not signal.
            os.killpg(group, signal.SIGTERM)
            raise
        finally:
            self._wall += time.perf_counter() - start
        _, self._process.returncode, usage = ended
        with self._output as output, self._log as log:
            output.seek(0)
            log.seek(0)
            if self._process.returncode:
                sys.exit(f"This failed: {self._line}\n{log.read()[-2000:]}")
            return Cost(usage.ru_utime + usage.ru_stime, self._wall, usage.ru_maxrss / 1024, output.read())


def in_turns(start: Callable[[str], Process], lines: Sequence[str], rounds: int) -> list[list[Cost]]:
    """Each line's mean cost in each round. The lines must not write to the same files.

    One runs while the others are stopped, and the quicker ones start again until the slowest has ended.
    """
    found: list[list[Cost]] = [[] for _ in lines]
    for _ in range(rounds):
        costs: list[list[Cost]] = [[] for _ in lines]
        running: dict[int, Process] = {}
        while running or not all(costs):
            for number, line in enumerate(lines):
                if number not in running and not all(costs):
                    running[number] = start(line)
                if number in running and (cost := running[number].go_on(_TURN_SECONDS)):
                    costs[number].append(cost)
                    del running[number]
        for own, of_round in zip(found, costs):
            own.append(Cost.mean(of_round))
    return found


def ratio(one: Sequence[Cost], other: Sequence[Cost], digits: int = 1) -> str:
    """Of their CPU times: the geometric mean over the rounds, with its 95 % interval by Student's t."""
    logs = [float(np.log(above.cpu / below.cpu)) for above, below in zip(one, other)]
    margin = _STUDENT[len(logs)] * statistics.stdev(logs) / len(logs) ** 0.5
    mean, low, high = np.exp(statistics.mean(logs) + np.array([0, -margin, margin]))
    return f"{mean:.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"
