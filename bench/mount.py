"""A FUSE daemon in the foreground: how long it takes to be ready, and the memory that it uses."""

import os
import re
import select
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from bench.measure import Failed, TooSlow
from bench.results import MIB, REFUSED

Command = Sequence[str | Path]


class Mount:
    """A context manager. The mount is ready when its root answers statfs() and stat()."""

    def __init__(self, command: Command, point: Path, limit: float) -> None:
        self.command, self.point, self.limit = command, point, limit
        self.ready_seconds = 0.0
        self.peak_mib = 0.0
        self._ended = threading.Event()

    def __enter__(self) -> "Mount":
        self.point.mkdir(exist_ok=True)
        self._log = tempfile.TemporaryFile()
        start = time.perf_counter()
        self._daemon = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=self._log,
                                        stderr=self._log, start_new_session=True)
        try:
            threading.Thread(target=self._watch_memory, daemon=True).start()
            self._await_table(start + self.limit)
            os.statvfs(self.point)
            self.point.stat()
        except BaseException:
            self._end(kill=True)
            raise
        self.ready_seconds = time.perf_counter() - start
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.anonymous_mib()
        self._end(kill=kind is not None)

    def anonymous_mib(self) -> float:
        try:
            status = Path(f"/proc/{self._daemon.pid}/status").read_text()
        except OSError:
            return 0
        found = re.search(r"RssAnon:\s*(\d+)", status)
        now = int(found[1]) * 1024 / MIB if found else 0
        self.peak_mib = max(self.peak_mib, now)
        return now

    def _watch_memory(self) -> None:
        while not self._ended.wait(0.05):
            self.anonymous_mib()

    def _await_table(self, deadline: float) -> None:
        wanted = re.sub(rb"[ \t\n\\]", lambda found: b"\\%03o" % found[0][0], bytes(self.point))
        with open("/proc/self/mounts", "rb") as table:
            while b" %s " % wanted not in table.read():
                if self._daemon.poll() is not None:
                    self._log.seek(0)
                    said = self._log.read().decode(errors="replace").strip()
                    raise Failed(f"{REFUSED}: {said[-200:]}")
                if time.perf_counter() > deadline:
                    raise TooSlow(self.limit)
                select.select([], [], [table], 0.1)  # wakes when the table changes
                table.seek(0)

    def _end(self, kill: bool) -> None:
        self._ended.set()
        if kill:
            self._daemon.kill()
        subprocess.run(["fusermount3", "-uzq", self.point])
        try:
            self._daemon.wait(self.limit / 10)
        except subprocess.TimeoutExpired:
            self._daemon.kill()
            self._daemon.wait()
        self._log.close()
