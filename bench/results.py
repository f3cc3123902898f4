"""What was measured, as a JSON file that partial runs add to."""

import json
import os
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

LARDER = "larder"
REFUSED = "did not mount"
MIB = 1 << 20


@dataclass(frozen=True)
class Row:
    """One line of a table. Less is better in every row.

    With a baseline, figures and the target are ratios to it. Without, they are in `unit`.
    """

    key: str
    title: str
    baseline: str = ""
    target: float | None = None
    unit: str = "s"


@dataclass
class Cell:
    """One tool's samples for one row, with the baseline's from the same run."""

    values: list[float] = field(default_factory=list)
    baseline: list[float] = field(default_factory=list)
    over: bool = False  # stopped at the time limit, so the values are lower bounds
    failure: str = ""

    def value(self) -> float:
        return statistics.median(self.values)

    def figure(self) -> float:
        return self.value() / (statistics.median(self.baseline) if self.baseline else 1)


class Results:
    def __init__(self, path: Path) -> None:
        self.path = path
        stored = json.loads(path.read_text()) if path.exists() else {}
        self.machine: str = stored.get("machine", "")
        self.versions: dict[str, str] = stored.get("versions", {})
        self.cells: dict[str, dict[str, Cell]] = {
            key: {tool: Cell(**cell) for tool, cell in cells.items()}
            for key, cells in stored.get("cells", {}).items()
        }

    def save(self) -> None:
        cells = {key: {tool: asdict(cell) for tool, cell in row.items()}
                 for key, row in self.cells.items()}
        stored = {"machine": self.machine, "versions": self.versions, "cells": cells}
        aside = self.path.with_suffix(".part")
        aside.write_text(json.dumps(stored, indent=1) + "\n")
        os.replace(aside, self.path)
