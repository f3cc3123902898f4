"""The same work at the usual size and at ten times that, and many archives on few descriptors."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bench.data import TINY_CONTENT, Data, numbered_name
from bench.job import Job, Trial
from bench.jobs.kernel import find
from bench.measure import alternate, expect, shell, timed
from bench.mount import Mount
from bench.results import Row


def read_archives(point: Path, count: int) -> None:
    names = os.listdir(point)
    expect(len(names), count, "number of archives")
    for name in names:
        with open(f"{point}/{name}/a.txt", "rb", buffering=0) as file:
            expect(file.readall(), TINY_CONTENT, "bytes")


class Scale(Job):
    long = True
    sources: dict[int, Path]  # by the number of items, of which there are two

    def __init__(self, name: str, title: str, item: str) -> None:
        self.name = name
        usual = "a tenth of the size"
        self.time = Row(f"{name} time", f"{title}, time per {item}", usual, 1.5)
        self.growth = Row(f"{name} growth", f"{title}, memory per {item}", usual, 1.5, "B")
        self.remount = Row(f"{name} remount", f"{title}, remount", usual, 1)
        self.memory = Row(f"{name} memory", f"anonymous memory, {title}", target=256, unit="MiB")
        self.rows = [self.time, self.growth, self.remount, self.memory]

    def inputs(self) -> Sequence[Path]:
        return [source for source in self.sources.values() if source.is_file()]

    def work(self, point: Path, count: int) -> None:
        raise NotImplementedError

    def measure(self, trial: Trial, count: int) -> dict[Row, float]:
        with trial.mount(self.sources[count], str(count)) as mount:
            seconds = timed(lambda: self.work(trial.point, count), trial.limit)
        return {self.time: (mount.ready_seconds + seconds) / count,
                self.growth: mount.peak_mib * 2**20 / count,
                self.memory: mount.peak_mib}

    def remount_seconds(self, trial: Trial, count: int) -> float:
        with trial.mount(self.sources[count], str(count)) as mount:
            return mount.ready_seconds

    def run(self, trial: Trial) -> None:
        with trial.attempt(*self.rows):
            counts = sorted(self.sources)
            usual, large = (self.measure(trial, count) for count in counts)
            os.sync()
            usual[self.remount], large[self.remount] = alternate(
                [partial(self.remount_seconds, trial, count) for count in counts], 51)
            for row in self.rows:
                trial.record(row, large[row], usual[row] if row.baseline else None)


class ManyMembers(Scale):
    def __init__(self) -> None:
        super().__init__("scale-members", "a million members", "member")

    def prepare(self, data: Data) -> None:
        self.sources = {count: data.many_members(count) for count in (100_000, 1_000_000)}

    def work(self, point: Path, count: int) -> None:
        expect(find(point), 1 + count // 1000 + count, "entries")
        for number in range(0, count, 100):
            expect((point / numbered_name(number)).read_bytes(), TINY_CONTENT, "bytes")


class LongStream(Scale):
    def __init__(self) -> None:
        super().__init__("scale-stream", "a 14 GB tar.gz", "1.4 GB")

    def prepare(self, data: Data) -> None:
        self.sources = {copies: data.long_stream(copies) for copies in (1, 10)}
        self.sum = shell('cksum <"$1"', data.kernel("tar"))

    def work(self, point: Path, count: int) -> None:
        for number in range(count):
            expect(shell('cksum <"$1"', point / str(number)), self.sum, "bytes")


class ManyArchives(Scale):
    def __init__(self) -> None:
        super().__init__("scale-archives", "100,000 archives", "archive")

    def prepare(self, data: Data) -> None:
        self.sources = {count: data.many_archives(count) for count in (10_000, 100_000)}

    def work(self, point: Path, count: int) -> None:
        read_archives(point, count)


class FewDescriptors(Job):
    name = "descriptors"
    long = True
    rows = [Row("descriptors memory", "anonymous memory, 10,000 archives under `ulimit -n 256`",
                target=64, unit="MiB")]

    def prepare(self, data: Data) -> None:
        self.folder = data.many_archives(10_000)

    def run(self, trial: Trial) -> None:
        command = ["prlimit", "--nofile=256", *trial.mount(self.folder).command]
        with trial.attempt(*self.rows), Mount(command, trial.point, trial.limit) as mount:
            timed(lambda: read_archives(trial.point, 10_000), trial.limit)
            trial.record(self.rows[0], mount.peak_mib)
