"""One deflated member of a gigabyte. Cold rows include the mount, where some tools decode."""

import os
import random
from collections.abc import Sequence
from pathlib import Path

from bench.data import MEMBER_SIZE, Data
from bench.job import OWN_LIMIT, Job, Trial
from bench.measure import expect, shell, timed
from bench.results import Row

WHOLE = Row("member whole", "1 GB member, read through", "`bsdtar xO`")
TAIL = Row("member tail", "1 GB member, first `tail`", "`bsdtar xO`")
COLD = Row("member cold", "1 GB member, 500 random 4 KiB reads, cold", "`bsdtar xO`")
CACHED = Row("member cached", "1 GB member, 20,000 such reads, cached", "native reads")
BLOCK = 4096


class Member(Job):
    name = "member"
    needs = "zip"
    rows = [WHOLE, TAIL, COLD, CACHED]

    def prepare(self, data: Data) -> None:
        self.archive, self.plain = data.member(), data.kernel("tar")
        self.sum = shell(f'head -c {MEMBER_SIZE} "$1" | cksum', self.plain)
        self.tail = shell(f'head -c {MEMBER_SIZE} "$1" | tail -c {BLOCK}', self.plain)

    def inputs(self) -> Sequence[Path]:
        return [self.archive, self.plain]

    def read_at_random(self, path: Path, count: int) -> None:
        generator = random.Random(count)
        with path.open("rb") as file, self.plain.open("rb") as plain:
            for _ in range(count):
                at = generator.randrange(MEMBER_SIZE // BLOCK) * BLOCK
                expect(os.pread(file.fileno(), BLOCK, at), os.pread(plain.fileno(), BLOCK, at),
                       "bytes")

    def baselines(self) -> dict[Row, float]:
        unpack = timed(lambda: shell('bsdtar xOf "$1" | cksum', self.archive), OWN_LIMIT)
        native = timed(lambda: self.read_at_random(self.plain, 20_000), OWN_LIMIT)
        return {WHOLE: unpack, TAIL: unpack, COLD: unpack, CACHED: native}

    def run(self, trial: Trial) -> None:
        big = trial.point / "big"
        with trial.attempt(WHOLE, CACHED), trial.mount(self.archive, "whole") as mount:
            trial.time(WHOLE, lambda: expect(shell('cksum <"$1"', big), self.sum, "bytes"),
                       mount.ready_seconds)
            with big.open("rb") as file:  # stays open, as some tools cache only that long
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                trial.time(CACHED, lambda: self.read_at_random(big, 20_000))
        with trial.attempt(TAIL), trial.mount(self.archive, "tail") as mount:
            trial.time(TAIL, lambda: expect(shell(f'tail -c {BLOCK} "$1"', big), self.tail, "tail"),
                       mount.ready_seconds)
        with trial.attempt(COLD), trial.mount(self.archive, "cold") as mount:
            trial.time(COLD, lambda: self.read_at_random(big, 500), mount.ready_seconds)
