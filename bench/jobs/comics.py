"""A library of 1,000 comics: each one's cover, then paging through a long cbz and a long 7z."""

import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from bench.data import COMICS, LONG_PAGES, Data, comic_name, page_name
from bench.job import OWN_LIMIT, Job, Trial
from bench.measure import expect, timed
from bench.results import Row

COVERS = Row("comics covers", "1,000 comics, mount and first page of each", "`bsdtar xOq` on each")
CBZ = Row("comics cbz", "paging through a cbz of 200 pages", "`bsdtar xO`")
SOLID = Row("comics 7z", "paging through a solid 7z of 200 pages", "`bsdtar xO`")
LONG = {CBZ: comic_name(COMICS - 2), SOLID: comic_name(COMICS - 1)}


class Comics(Job):
    name = "comics"
    needs = "library"
    rows = [COVERS, CBZ, SOLID]

    def prepare(self, data: Data) -> None:
        self.library = data.comics()
        self.pages = [(data.pages() / page_name(page)).read_bytes() for page in range(LONG_PAGES)]

    def inputs(self) -> Sequence[Path]:
        return list(self.library.iterdir())

    def covers(self, cover_of: Callable[[str], bytes]) -> None:
        for number in range(COMICS):
            expect(cover_of(comic_name(number)), self.pages[0], "cover")

    def page_through(self, folder: Path) -> None:
        pages = [(folder / name).read_bytes() for name in sorted(os.listdir(folder))]
        expect(pages, self.pages, "pages")

    def unpack(self, comic: str, *arguments: str) -> bytes:
        return subprocess.check_output(["bsdtar", "-xOf", self.library / comic, *arguments])

    def baselines(self) -> dict[Row, float]:
        whole = b"".join(self.pages)
        seconds = {row: timed(lambda: expect(self.unpack(comic), whole, "pages"), OWN_LIMIT)
                   for row, comic in LONG.items()}
        seconds[COVERS] = timed(
            lambda: self.covers(lambda comic: self.unpack(comic, "-q", page_name(0))), OWN_LIMIT)
        return seconds

    def run(self, trial: Trial) -> None:
        def cover_of(comic: str) -> bytes:
            folder = trial.point / trial.tool.folder_of(comic)
            return (folder / min(os.listdir(folder))).read_bytes()

        with trial.attempt(*self.rows), trial.mount(self.library) as mount:
            with trial.attempt(COVERS):
                trial.time(COVERS, lambda: self.covers(cover_of), mount.ready_seconds)
            for row, comic in LONG.items():
                with trial.attempt(row):
                    trial.time(row, lambda: self.page_through(
                        trial.point / trial.tool.folder_of(comic)))
