"""The cache by itself: hits on two threads, and what a million entries cost a mount."""

import json
import statistics
import time
from collections.abc import Sequence
from pathlib import Path

from bench.data import TINY_CONTENT, Data, numbered_name
from bench.job import Job, Trial
from bench.measure import expect, shell
from bench.results import MIB, Row
from bench.tools import BUILD

HITS = Row("hits", "library cache hits on two threads", "one thread", 0.588)
READY = Row("million mount", "mount beside a million cached entries", "an empty cache", 2)
MEMORY = Row("million memory", "memory per cached entry", target=200, unit="B")
ENTRIES = 1_000_000
MOUNTS = 21  # one takes only milliseconds
CHORES_SECONDS = 2  # for a new mount to make its first round of the cache


class Hits(Job):
    name = "hits"
    rows = [HITS]

    def prepare(self, data: Data) -> None:
        self.archive, self.plain = data.member(), data.kernel("tar")

    def inputs(self) -> Sequence[Path]:
        return [self.archive, self.plain]

    def run(self, trial: Trial) -> None:
        with trial.attempt(HITS):
            turns = shell('"$@"', BUILD / "tests/hits", self.archive, "big", self.plain,
                          trial.scratch / "cache").split()
            trial.record(HITS, statistics.median(map(float, turns[1::2])),
                         statistics.median(map(float, turns[::2])))


class Million(Job):
    name = "million"
    long = True
    rows = [READY, MEMORY]
    options = ["--max-idle", "3650d"]  # the entries are made once, and never read

    def prepare(self, data: Data) -> None:
        self.archive, self.crowded = data.many_members(1000), data.crowded_cache(ENTRIES)

    def memory(self, trial: Trial, state: Path, entries: int) -> float:
        """In bytes. The ledger is a mapped file, and counts in full however little is touched."""
        with trial.mount(self.archive, str(state), self.options) as mount:
            expect((trial.point / numbered_name(0)).read_bytes(), TINY_CONTENT, "bytes")
            time.sleep(CHORES_SECONDS)
            status = json.loads(shell('"$1" status --json "$2"', trial.tool.program, trial.point))
            expect(status["cached_entries"] >= entries, True, "count of entries")
        return mount.peak_mib * MIB + (state / "cache/larder-ledger").stat().st_size

    def run(self, trial: Trial) -> None:
        empty = trial.scratch / "empty"
        with trial.attempt(*self.rows):
            added = self.memory(trial, self.crowded, ENTRIES) - self.memory(trial, empty, 0)
            trial.record(MEMORY, added / ENTRIES)
            seconds: dict[Path, list[float]] = {self.crowded: [], empty: []}
            for state in [*seconds] * MOUNTS:
                with trial.mount(self.archive, str(state), self.options) as mount:
                    seconds[state].append(mount.ready_seconds)
            trial.record(READY, statistics.median(seconds[self.crowded]),
                         statistics.median(seconds[empty]))
