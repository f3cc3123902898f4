"""Measures Larder beside every peer on PATH, and prints the results as Markdown.

A run replaces the figures of the jobs and tools that it measures, and keeps the rest.
"""

import argparse
import os
import platform
import re
import signal
import sys
import tempfile
from pathlib import Path

from bench import chart, report
from bench.data import Data
from bench.job import Job, Trial
from bench.jobs import JOBS
from bench.measure import shell
from bench.results import LARDER, Cell, Results, Row
from bench.tools import BUILD, ROOT, TOOLS, Tool


def parse_arguments() -> argparse.Namespace:
    jobs, tools = [job.name for job in JOBS], [tool.name for tool in TOOLS]
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help=f"all, or any of: {' '.join(jobs)}")
    add("--tools", default=",".join(tools), help="of: %(default)s")
    add("--repeats", type=int, default=3, help="of Larder and the baselines (%(default)s)")
    add("--peer-repeats", type=int, default=1, help="of each peer (%(default)s)")
    add("--limit", type=float, default=25, help="seconds for each step of a peer (%(default)s)")
    add("--data", type=Path, default=BUILD / "bench-data", help="for inputs and caches; 25 GB")
    add("--results", type=Path, help="the JSON file (results.json in the data folder)")
    add("--prepare", action="store_true", help="only make the inputs")
    add("--report", action="store_true", help="only show the results so far")
    add("--publish", action="store_true", help="write the tables and the chart into docs/")
    args = parser.parse_args()
    args.tools = args.tools.split(",")
    for name in set(args.jobs) - set(jobs) | set(args.tools) - set(tools):
        parser.error(f"there is no job or tool called {name}")
    return args


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
            f"{memory:.0f} GiB, Linux {'.'.join(platform.release().split('.')[:2])}")


def settle(job: Job) -> None:
    """Leaves no earlier writing to compete, and the inputs in memory."""
    os.sync()
    shell('cat "$@" >/dev/null', *job.inputs())


def run_job(job: Job, tools: list[Tool], args: argparse.Namespace, results: Results) -> None:
    """Baseline and tools take turns, and the order of the tools flips each time round."""
    turns = {tool: 1 if job.long else args.repeats if tool.name == LARDER else args.peer_repeats
             for tool in tools}
    baselines: dict[Row, list[float]] = {row: [] for row in job.rows}
    cells: dict[tuple[Row, str], Cell] = {}
    for repeat in range(max(turns.values())):
        settle(job)
        for row, value in job.baselines().items():
            baselines[row].append(value)
        for tool in tools[::-1] if repeat % 2 else tools:
            if repeat >= turns[tool]:
                continue
            settle(job)
            with tempfile.TemporaryDirectory(prefix="scratch-", dir=args.data) as scratch:
                trial = Trial(tool, Path(scratch).resolve(), args.limit, first=repeat == 0)
                job.run(trial)
            for row, value in trial.baselines.items():
                baselines[row].append(value)
            for row, sample in trial.cells.items():
                said = sample.failure or "over " * sample.over + report.amount(sample.value(),
                                                                               row.unit)
                print(f"{row.key:24} {tool.name:14} {said}", file=sys.stderr)
                cell = cells.setdefault((row, tool.name), Cell(baseline=baselines[row]))
                cell.values += sample.values
                cell.over |= sample.over
                cell.failure = cell.failure or sample.failure
    for row in job.rows:
        kept = {name: cell for name, cell in results.cells.pop(row.key, {}).items()
                if name not in [tool.name for tool in tools]}
        if kept := kept | {name: cell for (its, name), cell in cells.items() if its == row}:
            results.cells[row.key] = kept


def main() -> int:
    args = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that mounts are cleared away
    os.environ |= {"LC_ALL": "C.UTF-8", "no_proxy": "127.0.0.1"}
    data = Data(args.data.resolve())
    results = Results(args.results or data.folder / "results.json")
    jobs = [job for job in JOBS if job.name in args.jobs or not args.jobs]
    for job in [] if args.report else jobs:
        tools = [tool for tool in TOOLS if tool.name in args.tools and tool.installed()
                 and job.needs in tool.mounts.split()]
        if tools or args.prepare:
            job.prepare(data)
        if tools and not args.prepare:
            run_job(job, tools, args, results)
            results.machine = describe_machine()
            results.versions |= {tool.name: tool.version() for tool in tools}
            results.save()
    if args.prepare:
        return 0

    rows = [row for job in jobs for row in job.rows]
    print(report.markdown(rows, results))
    if args.publish:
        every_row = [row for job in JOBS for row in job.rows]
        report.publish(ROOT / "docs/performance.md",
                       "![Larder beside the best peer](performance.svg)\n\n"
                       + report.markdown(every_row, results))
        (ROOT / "docs/performance.svg").write_text(chart.svg(every_row, results))
    return any(results.cells.get(row.key, {}).get(LARDER, Cell()).failure for row in rows)


if __name__ == "__main__":
    sys.exit(main())
