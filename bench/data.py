"""The inputs. Each is made when first asked for, and kept."""

import io
import random
import shutil
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from bench.measure import shell
from bench.results import MIB
from bench.tools import BUILD

KERNEL = Path("/usr/src/linux-source-6.1.tar.xz")
COMPRESSORS = {"gz": "gzip -6", "zst": "zstd -3", "bz2": "lbzip2"}
MEMBER_SIZE = 10**9
SMALL_FILES = 300
SAMPLES = 100_000
COMICS, COMIC_PAGES, LONG_PAGES, PAGE_SIZE = 1000, 16, 200, 100_000
TINY_CONTENT = b"a small member\n"


def comic_name(number: int) -> str:
    return f"Vol {number}.{'7z' if number % 4 == 3 else 'cbz'}"


def page_name(number: int) -> str:
    return f"p{number:03}.jpg"


def numbered_name(number: int) -> str:
    return f"{number // 1000:04}/{number:07}.txt"


class Data:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def _made(self, name: str, make: Callable[[Path], object]) -> Path:
        path = self.folder / name
        if not path.exists():
            print(f"preparing {path}", file=sys.stderr)
            aside = self.folder / f"part-{name}"
            shell('rm -rf "$1"', aside)
            make(aside)
            aside.rename(path)
        return path

    def kernel(self, extension: str) -> Path:
        """Debian's own tar.xz, or the same tree as tar, tar.gz, tar.zst, tar.bz2 or zip."""
        def make(path: Path) -> None:
            if extension == "tar.xz":
                shutil.copyfile(KERNEL, path)
            elif extension == "tar":
                shell('xz -dc -T0 "$1" >"$2"', self.kernel("tar.xz"), path)
            elif extension == "zip":
                shell('cd "$1"; zip -qry "$2" .', self.tree(), path)
            else:
                compressor = COMPRESSORS[extension.removeprefix("tar.")]
                shell(f'{compressor} <"$1" >"$2"', self.kernel("tar"), path)
        return self._made(f"linux.{extension}", make)

    def tree(self) -> Path:
        return self._made("tree", lambda path: shell(
            'mkdir "$2"; tar xf "$1" --no-same-owner -C "$2"', self.kernel("tar"), path))

    def member(self) -> Path:
        """A zip whose one member, "big", is the first gigabyte of the plain tar."""
        def make(path: Path) -> None:
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, \
                    archive.open("big", "w") as member, self.kernel("tar").open("rb") as tar:
                for _ in range(1000):
                    member.write(tar.read(MEMBER_SIZE // 1000))
        return self._made("member.zip", make)

    def website(self) -> Path:
        def make(path: Path) -> None:
            (path / "small").mkdir(parents=True)
            (path / "large").mkdir()
            generator = random.Random(1)
            (path / "large/file.bin").write_bytes(generator.randbytes(128 * MIB))
            for number in range(SMALL_FILES):
                (path / f"small/{number:03}.bin").write_bytes(generator.randbytes(20_000))
        return self._made("website", make)

    def pages(self) -> Path:
        """Pages that, like JPEGs, hardly compress."""
        def make(path: Path) -> None:
            path.mkdir()
            for number in range(LONG_PAGES):
                noise = random.Random(number).randbytes(PAGE_SIZE * 19 // 20)
                (path / page_name(number)).write_bytes(noise.ljust(PAGE_SIZE, b"\0"))
        return self._made("pages", make)

    def comics(self) -> Path:
        """Three deflated cbz to each solid 7z. The last of each kind is long."""
        def make(path: Path) -> None:
            path.mkdir()
            packed: dict[tuple[str, int], Path] = {}
            for number in range(COMICS):
                comic = path / comic_name(number)
                length = LONG_PAGES if number >= COMICS - 2 else COMIC_PAGES
                if (twin := packed.setdefault((comic.suffix, length), comic)) != comic:
                    shutil.copyfile(twin, comic)
                    continue
                packer = "7z a -bso0 -bsp0" if comic.suffix == ".7z" else "zip -q"
                shell(f'cd "$1"; {packer} "${{@:2}}"', self.pages(), comic,
                      *map(page_name, range(length)))
        return self._made("comics", make)

    def sample_text(self) -> bytes:
        with self.kernel("tar").open("rb") as tar:
            tar.seek(500 * MIB)
            return tar.read(16 * MIB)

    @staticmethod
    def sample(text: bytes, number: int) -> bytes:
        """Between 1 and 5 KB of the sample text."""
        start = number * 7919 % (len(text) - 5000)
        return text[start:start + 1000 + number * 613 % 4000]

    def samples(self) -> Path:
        def make(path: Path) -> None:
            text = self.sample_text()
            for number in range(SAMPLES):
                file = path / numbered_name(number)
                if number % 1000 == 0:
                    file.parent.mkdir(parents=True)
                file.write_bytes(self.sample(text, number))
        return self._made("samples", make)

    def samples_zip(self) -> Path:
        return self._made("samples.zip", lambda path: shell(
            'cd "$1"; zip -qr "$2" .', self.samples(), path))

    def many_members(self, count: int) -> Path:
        def make(path: Path) -> None:
            with zipfile.ZipFile(path, "w") as archive:
                for number in range(count):
                    archive.writestr(zipfile.ZipInfo(numbered_name(number)), TINY_CONTENT)
        return self._made(f"members-{count}.zip", make)

    def many_archives(self, count: int) -> Path:
        def make(path: Path) -> None:
            path.mkdir()
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("a.txt", TINY_CONTENT)
            for number in range(count):
                (path / f"{number}.zip").write_bytes(packed.getvalue())
        return self._made(f"archives-{count}", make)

    def crowded_cache(self, count: int) -> Path:
        """A folder whose "cache" holds that many entries."""
        return self._made(f"crowded-{count}", lambda path: shell(
            '"$@"', BUILD / "tests/fill_cache", path / "cache", str(count)))

    def long_stream(self, copies: int) -> Path:
        """A tar.gz whose members, "0" and up, are each the plain tar. Gzip streams can be joined,
        so nothing needs compressing again."""
        def make(path: Path) -> None:
            with path.open("wb") as stream:
                for number in range(copies):
                    header = tarfile.TarInfo(str(number))
                    header.size = self.kernel("tar").stat().st_size
                    stream.write(zlib.compress(header.tobuf(), wbits=31))
                    with self.kernel("tar.gz").open("rb") as body:
                        shutil.copyfileobj(body, stream)
                stream.write(zlib.compress(bytes(10240), wbits=31))
        return self._made(f"stream-{copies}.tar.gz", make)
