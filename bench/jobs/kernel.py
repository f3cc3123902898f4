"""The kernel tree in one format: mount it, walk it, read it twice, mount it again."""

import os
import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bench.data import Data
from bench.job import OWN_LIMIT, Job, Trial
from bench.measure import alternate, expect, shell, timed
from bench.results import Row


@dataclass(frozen=True)
class Format:
    extension: str
    tester: str  # the baseline of a first mount
    mount_target: float | None = None
    read_target: float | None = None
    peer_reads: int = 0  # how often peers read the tree; each time takes them long


FORMATS = [
    Format("tar.gz", "igzip -t", 1.5, 2.5, peer_reads=2),
    Format("tar.xz", "xz -t -T2", 1.25, 3.5, peer_reads=1),
    Format("zip", "bsdtar tf", 0.2, 2.5, peer_reads=2),
    Format("tar.zst", "zstd -qt"),
    Format("tar.bz2", "lbzip2 -t"),
]


def find(folder: Path) -> int:
    """The number of entries."""
    return shell(r'find "$1" -printf "%s\n"', folder).count(b"\n")


def read(folder: Path) -> int:
    """The length of a tar of it. Exit code 1 is only a warning about changed times."""
    return int(shell('{ tar cf - -C "$1" . || (($? == 1)); } | wc -c', folder))


class Kernel(Job):
    def __init__(self, form: Format) -> None:
        self.form = form
        self.name = name = form.extension
        self.needs = name.split(".")[0]
        self.mount = Row(f"{name} mount", f"first mount, {name}", f"`{form.tester}`",
                         form.mount_target)
        self.find = Row(f"{name} find", f"first `find`, {name}", "native `find`", 3)
        self.read = Row(f"{name} read", f"first read, {name}", "native read", form.read_target)
        self.reread = Row(f"{name} reread", f"second read, {name}", "native read", 1.2)
        self.remount = Row(f"{name} remount", f"remount, {name}", "native `find`", 0.1)
        self.memory = Row(f"{name} memory", f"anonymous memory, {name}", target=128, unit="MiB")
        self.rows = [self.mount, self.find, self.read, self.reread, self.remount, self.memory]

    def prepare(self, data: Data) -> None:
        self.archive, self.tree = data.kernel(self.form.extension), data.tree()
        self.entries, self.length = find(self.tree), read(self.tree)

    def inputs(self) -> Sequence[Path]:
        return [self.archive]

    def baselines(self) -> dict[Row, float]:
        test = timed(lambda: shell(f'{self.form.tester} "$1" >/dev/null', self.archive), OWN_LIMIT)
        read(self.tree)  # the kernel may have dropped it since the last turn
        finding = timed(lambda: find(self.tree), OWN_LIMIT)
        reading = timed(lambda: read(self.tree), OWN_LIMIT)
        return {self.mount: test, self.find: finding, self.remount: finding, self.read: reading}

    def check_read(self, folder: Path) -> None:
        expect(read(folder), self.length, "length")

    def read_again(self, trial: Trial) -> None:
        """In turn with native reads, since the two differ by less than the machine drifts."""
        read(self.tree)
        mounted, native = alternate([partial(timed, partial(self.check_read, folder), trial.limit)
                                     for folder in (trial.point, self.tree)],
                                    3 if trial.is_larder else 1)
        trial.record(self.reread, mounted, native)

    def compare_some(self, point: Path) -> None:
        names = os.fsdecode(shell('find "$1" -type f -printf "%P\n"', self.tree)).splitlines()
        for name in random.Random(1).sample(names, 100):
            expect((point / name).read_bytes(), (self.tree / name).read_bytes(), f"bytes in {name}")

    def run(self, trial: Trial) -> None:
        point = trial.point
        reads = [self.read, self.reread][:2 if trial.is_larder else self.form.peer_reads]
        with trial.attempt(self.mount), trial.mount(self.archive) as mount:
            trial.record(self.mount, mount.ready_seconds)
            with trial.attempt(self.find, *reads):
                trial.time(self.find, lambda: expect(find(point), self.entries, "entries"))
                if self.read in reads:
                    trial.time(self.read, lambda: self.check_read(point))
                if self.reread in reads:
                    self.read_again(trial)
                if reads:
                    trial.record(self.memory, mount.peak_mib)
                    timed(lambda: self.compare_some(point), trial.limit)
                if trial.is_larder and trial.first:
                    shell('diff -rq --no-dereference "$1" "$2" >&2', self.tree, point)
        if trial.tool.remembers and self.find in trial.cells:
            with trial.attempt(self.remount), trial.mount(self.archive) as mount:
                trial.record(self.remount, mount.ready_seconds)
                expect(os.listdir(point), os.listdir(self.tree), "root")
