"""100,000 small members of a zip, read in shuffled order by 8 processes."""

import multiprocessing
import random
from collections.abc import Sequence
from pathlib import Path

from bench.data import SAMPLES, Data, numbered_name
from bench.job import OWN_LIMIT, Job, Trial
from bench.measure import expect, timed
from bench.results import Row

EPOCH = Row("training", "100,000 members, mount and shuffled read by 8 processes", "native reads")
WORKERS = 8


class Training(Job):
    name = "training"
    needs = "zip"
    rows = [EPOCH]

    def prepare(self, data: Data) -> None:
        self.folder, self.archive = data.samples(), data.samples_zip()
        self.text = data.sample_text()
        self.order = random.Random(1).sample(range(SAMPLES), SAMPLES)
        self.epoch(self.folder)

    def inputs(self) -> Sequence[Path]:
        return [self.archive]

    def read_share(self, folder: Path, worker: int) -> None:
        for number in self.order[worker::WORKERS]:
            with open(f"{folder}/{numbered_name(number)}", "rb", buffering=0) as file:
                expect(file.readall(), Data.sample(self.text, number), "bytes")

    def epoch(self, folder: Path) -> None:
        forking = multiprocessing.get_context("fork")
        workers = [forking.Process(target=self.read_share, args=(folder, worker))
                   for worker in range(WORKERS)]
        for process in workers:
            process.start()
        for process in workers:
            process.join()
        expect({process.exitcode for process in workers}, {0}, "bytes")

    def baselines(self) -> dict[Row, float]:
        return {EPOCH: timed(lambda: self.epoch(self.folder), OWN_LIMIT)}

    def run(self, trial: Trial) -> None:
        with trial.attempt(EPOCH), trial.mount(self.archive) as mount:
            trial.time(EPOCH, lambda: self.epoch(trial.point), mount.ready_seconds)
