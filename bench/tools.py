"""Larder and its peers: what each can mount, and the command that does so in the foreground."""

import re
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.mount import Command
from bench.results import LARDER

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"


@dataclass(frozen=True)
class Tool:
    name: str
    program: str
    mounts: str  # any of: tar zip library http
    arguments: Callable[[str, Path], Command]  # from the source and a folder for its state
    remembers: bool = False  # keeps something from one mount for the next

    def installed(self) -> bool:
        return shutil.which(self.program) is not None

    def command(self, source: str | Path, point: Path, state: Path) -> Command:
        """Whatever it stores, for good or for the while, goes into `state`."""
        return ["env", f"TMPDIR={state}", self.program, *self.arguments(str(source), state), point]

    def version(self) -> str:
        done = subprocess.run([self.program, "--version"], capture_output=True, text=True)
        pattern = rf"{Path(self.program).name}[^\d\n]*(\d+(\.\d+)+)"
        found = re.search(pattern, done.stdout + done.stderr)
        return found[1] if found else ""

    def folder_of(self, archive: str) -> str:
        """What an archive in a library is called in the mount."""
        return Path(archive).stem if self.name == "fuse-archive" else archive


def larder(source: str, state: Path) -> Command:
    return ["-f", "--cache-dir", state / "cache", source]


def fuse_archive(source: str, state: Path) -> Command:
    if Path(source).is_dir():
        return ["-f", "-o", "notrim,nomerge,lazycache", *sorted(Path(source).iterdir())]
    return ["-f", "-o", "notrim", source]


def ratarmount(source: str, state: Path) -> Command:
    library = ["--recursive", "--lazy", "--recursive-extensions", "cbz,7z"]
    return ["-f", "-P", "0", "--index-folders", state, *library * Path(source).is_dir(), source]


def rclone(source: str, state: Path) -> Command:
    return ["mount", "--config", "/dev/null", "--cache-dir", state, "--read-only",
            "--http-url", source, ":http:"]


def rclone_tuned(source: str, state: Path) -> Command:
    options = ["--vfs-cache-mode", "full", "--vfs-read-ahead", "128M", "--buffer-size", "64M",
               "--checkers", "64", "--attr-timeout", "1h", "--no-checksum", "--no-modtime"]
    if b"--vfs-read-chunk-streams" in subprocess.check_output(["rclone", "mount", "--help"]):
        options += ["--vfs-read-chunk-streams", "16", "--vfs-read-chunk-size", "4M"]
    else:
        options += ["--vfs-read-chunk-size", "0"]
    return [*rclone(source, state), *options]


TOOLS = [
    Tool(LARDER, str(BUILD / "larder"), "tar zip library http own", larder, remembers=True),
    Tool("fuse-archive", "fuse-archive", "tar zip library", fuse_archive),
    Tool("mount-zip", "mount-zip", "zip", lambda source, _: ["-f", "-o", "notrim", source]),
    Tool("fuse-zip", "fuse-zip", "zip", lambda source, _: ["-f", "-r", source]),
    Tool("archivemount", "archivemount", "tar zip",
         lambda source, _: ["-f", "-o", "readonly", source]),
    Tool("ratarmount", "ratarmount", "tar zip library", ratarmount, remembers=True),
    Tool("rclone", "rclone", "http", rclone),
    Tool("rclone-tuned", "rclone", "http", rclone_tuned),
]
