"""The results as Markdown tables, and their place in docs/performance.md."""

import re
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from bench.results import LARDER, REFUSED, Cell, Results, Row

BEGIN, END = "<!-- results: scripts/bench --publish writes these -->", "<!-- end of results -->"


def number(value: float) -> str:
    """Two significant digits below 1, and three above."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.{3 if value >= 1 else 2}g}"


def amount(value: float, unit: str) -> str:
    if unit == "s":
        for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
            if value >= size:
                break
        value /= size
    return f"{number(value)} {unit}"


def figure(row: Row, cell: Cell) -> str:
    if cell.failure:
        return REFUSED if cell.failure.startswith(REFUSED) else "failed"
    text = f"{number(cell.figure())}x" if row.baseline else amount(cell.figure(), row.unit)
    return "over " * cell.over + text


def ranked_peers(cells: dict[str, Cell]) -> list[tuple[str, Cell]]:
    peers = [(tool, cell) for tool, cell in cells.items() if tool != LARDER]
    return sorted(peers, key=lambda peer: (1, 0) if peer[1].failure else (0, peer[1].figure()))


def shortfalls(row: Row, cells: dict[str, Cell]) -> list[str]:
    own = cells.get(LARDER)
    if own is None:
        return []
    if own.failure:
        return [" ".join(own.failure.split())]
    found = [f"behind {tool} ({figure(row, cell)})" for tool, cell in ranked_peers(cells)
             if not cell.failure and not cell.over and cell.figure() < own.figure()]
    if row.target is not None and own.figure() > row.target:
        found.insert(0, f"over the target of {figure(row, Cell([row.target]))}")
    return found


def table_line(row: Row, cells: dict[str, Cell]) -> list[str]:
    own = cells.get(LARDER)
    shown = f"**{figure(row, own)}**" if own else "not measured"
    target = "" if row.target is None else figure(row, Cell([row.target]))
    peers = ", ".join(f"{tool} {figure(row, cell)}" for tool, cell in ranked_peers(cells))
    if not row.baseline:
        return [row.title, shown, target, peers]
    baseline = row.baseline
    if own and not own.failure:
        baseline += f", {amount(statistics.median(own.baseline), row.unit)}"
        shown += f", {amount(own.value(), row.unit)}"
    return [row.title, baseline, shown, target, peers]


def table(heads: list[str], lines: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [heads, ["---"] * len(heads), *lines])


def markdown(rows: Sequence[Row], results: Results) -> str:
    measured = [(row, results.cells[row.key]) for row in rows if row.key in results.cells]
    versions = ", ".join(f"{tool} {version}".strip() for tool, version in results.versions.items())
    parts = [
        f"Measured on {results.machine}, with {versions}.",
        table(["Work", "Baseline", "Larder", "Target", "Peers"],
              (table_line(row, cells) for row, cells in measured if row.baseline)),
        table(["Memory", "Larder", "Target", "Peers"],
              (table_line(row, cells) for row, cells in measured if not row.baseline)),
    ]
    losses = [f"- {row.title}: {figure(row, cells[LARDER])}, {', '.join(found)}."
              for row, cells in measured if (found := shortfalls(row, cells))]
    if losses:
        parts += ["Where Larder falls short:", "\n".join(losses)]
    return "\n\n".join(parts)


def publish(page: Path, text: str) -> None:
    between = re.compile(f"{re.escape(BEGIN)}.*{re.escape(END)}", re.DOTALL)
    new, count = between.subn(lambda _: f"{BEGIN}\n{text}\n{END}", page.read_text())
    if count != 1:
        raise SystemExit(f"{page} has lost its markers: {BEGIN} and {END}")
    page.write_text(new)
