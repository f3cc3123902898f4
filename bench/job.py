"""A job is a few rows that are measured together. A trial is one tool's turn at it."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.data import Data
from bench.measure import Failed, TooSlow, Work, timed
from bench.mount import Mount
from bench.results import LARDER, Cell, Row
from bench.tools import Tool

OWN_LIMIT = 600  # seconds for a step of Larder's or of a baseline


class Trial:
    def __init__(self, tool: Tool, scratch: Path, limit: float, first: bool) -> None:
        self.tool, self.scratch, self.first = tool, scratch, first
        self.is_larder = tool.name == LARDER
        self.limit = OWN_LIMIT if self.is_larder else limit
        self.point = scratch / "mnt"
        self.cells: dict[Row, Cell] = {}
        self.baselines: dict[Row, float] = {}  # for those that only the trial can measure

    def mount(self, source: str | Path, state: str = "state", options: Sequence[str] = ()) -> Mount:
        """Mounts with the same `state` share whatever the tool stores."""
        (self.scratch / state).mkdir(exist_ok=True)
        command = self.tool.command(source, self.point, self.scratch / state)
        return Mount([*command, *options], self.point, self.limit)

    def record(self, row: Row, value: float, baseline: float | None = None) -> None:
        self.cells[row] = Cell([value])
        if baseline is not None:
            self.baselines[row] = baseline

    def time(self, row: Row, work: Work, plus: float = 0) -> None:
        self.record(row, plus + timed(work, self.limit))

    @contextlib.contextmanager
    def attempt(self, *rows: Row) -> Iterator[None]:
        """Ends the block at trouble. Being too slow counts against the first of the rows that has
        no figure yet. A failure voids them all."""
        try:
            yield
        except TooSlow as slow:
            for row in [row for row in rows if row not in self.cells][:1]:
                self.cells[row] = Cell([slow.seconds], over=True)
        except (Failed, OSError) as failure:
            self.cells |= {row: Cell(failure=str(failure)) for row in rows}


class Job:
    name: str
    needs = "own"  # one of Tool.mounts
    rows: Sequence[Row]
    long = False  # runs once, whatever the repeats

    def prepare(self, data: Data) -> None:
        """Makes the inputs, and learns what the right answers are."""

    def inputs(self) -> Sequence[Path]:
        """Files to have in the page cache before each trial."""
        return []

    def baselines(self) -> dict[Row, float]:
        return {}

    def run(self, trial: Trial) -> None:
        raise NotImplementedError
