"""1,000 rewrites of one file on an origin that takes 20 ms an operation."""

from pathlib import Path

from bench.job import Job, Trial
from bench.measure import expect, shell, timed
from bench.mount import Mount
from bench.results import Row
from bench.tools import BUILD

REWRITES = Row("rewrites", "1,000 rewrites of a file on a slow folder", "without Larder", 0.05)
COUNT = 1000
DIRECT_COUNT = 50  # the baseline grows in proportion, and all of it would take minutes


class Rewrites(Job):
    name = "rewrites"
    rows = [REWRITES]

    def run(self, trial: Trial) -> None:
        backing, slow = trial.scratch / "backing", trial.scratch / "slow"
        backing.mkdir()

        def rewrite(file: Path, count: int) -> float:
            return timed(lambda: shell('"$@"', BUILD / "tests/rewrite", file, str(count)),
                         trial.limit)

        origin = Mount([BUILD / "tests/slow_origin", "--delay", "20", backing, slow], slow,
                       trial.limit)
        with trial.attempt(REWRITES), origin:
            direct = rewrite(slow / "direct", DIRECT_COUNT) * COUNT / DIRECT_COUNT
            with trial.mount(slow, options=["--rw"]):
                trial.record(REWRITES, rewrite(trial.point / "state", COUNT), direct)
            rewrite(trial.scratch / "expected", COUNT)
            expect((backing / "state").read_bytes(), (trial.scratch / "expected").read_bytes(),
                   "bytes in the origin")
