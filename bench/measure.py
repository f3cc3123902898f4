"""Timing a piece of work in a process of its own, which can be stopped when it takes too long."""

import contextlib
import multiprocessing
import os
import signal
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

Work = Callable[[], object]


class Failed(Exception):
    """A tool refused, or gave wrong bytes."""


class TooSlow(Exception):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"over {seconds:.0f} s")
        self.seconds = seconds


def expect(actual: object, expected: object, what: str) -> None:
    if actual != expected:
        raise Failed(f"wrong {what}")


def shell(line: str, *arguments: str | Path) -> bytes:
    """Runs a line of bash with the arguments as $1, $2 and so on, and returns its output."""
    done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", line, "bench", *arguments],
                          stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        raise Failed(f"{line}: {done.stderr.decode(errors='replace').strip()[-200:]}")
    return done.stdout


def timed(work: Work, limit: float) -> float:
    """The seconds that `work` takes. What it changes in memory is lost."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = os.fork()
    if child == 0:
        try:
            os.setsid()
            start = time.perf_counter()
            work()
            sender.send(time.perf_counter() - start)
        except Exception as error:
            sender.send(str(error) or repr(error))
        finally:
            os._exit(0)
    sender.close()
    answer = None
    try:
        if receiver.poll(limit):
            answer = receiver.recv()
    finally:
        receiver.close()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)
        # A reader that is stuck in a mount ends only when that mount's daemon does.
        os.waitpid(child, os.WNOHANG if answer is None else 0)
    if answer is None:
        raise TooSlow(limit)
    if isinstance(answer, str):
        raise Failed(answer)
    return float(answer)


def alternate(measures: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """The median of each, when they take turns."""
    samples = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples)]
