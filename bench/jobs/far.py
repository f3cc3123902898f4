"""An HTTP origin that adds 20 ms to a request and gives each connection 20 MiB/s."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.data import Data
from bench.job import OWN_LIMIT, Job, Trial
from bench.measure import expect, shell, timed
from bench.results import Row
from bench.tools import ROOT

LARGE = Row("far large", "128 MiB file from the far origin", "one `curl`", 0.25)
SMALL = Row("far small", "`cat` of 300 files of 20 KB from it", "`curl`, one by one", 0.25)
FOLDERS = {LARGE: "large", SMALL: "small"}


def checksum(folder: Path) -> bytes:
    return shell('cat "$1"/* | cksum', folder)


class Far(Job):
    name = "far"
    needs = "http"
    rows = [LARGE, SMALL]

    def prepare(self, data: Data) -> None:
        self.website = data.website()
        self.sums = {row: checksum(self.website / name) for row, name in FOLDERS.items()}

    @contextlib.contextmanager
    def origin(self) -> Iterator[str]:
        command = [sys.executable, f"{ROOT}/tests/support/origin.py", "--quirks", "far"]
        with subprocess.Popen([*command, self.website], stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout
                yield server.stdout.readline().decode().strip()
            finally:
                server.kill()

    def curl(self, url: str, row: Row) -> None:
        folder = FOLDERS[row]
        urls = [f"{url}{folder}/{file.name}" for file in sorted((self.website / folder).iterdir())]
        expect(shell('for url; do curl -sSf "$url"; done | cksum', *urls), self.sums[row], "bytes")

    def baselines(self) -> dict[Row, float]:
        with self.origin() as url:
            return {row: timed(lambda: self.curl(url, row), OWN_LIMIT) for row in self.rows}

    def run(self, trial: Trial) -> None:
        for row, folder in FOLDERS.items():
            with self.origin() as url, trial.attempt(row), trial.mount(url, folder):
                trial.time(row, lambda: expect(checksum(trial.point / folder), self.sums[row],
                                               "bytes"))
