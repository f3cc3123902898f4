"""Makes the small library that scripts/run shows: demo.py FOLDER."""

import colorsys
import io
import struct
import sys
import tarfile
import time
import zipfile
import zlib
from pathlib import Path


def png_chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def page(hue: float, panels: int, width: int = 300, height: int = 420) -> bytes:
    """A PNG of coloured panels on white."""
    margin = 12
    step = (height - margin) // panels
    rows = []
    for y in range(height):
        panel, within = divmod(y, step)
        row = b"\xff" * (3 * width)
        if within >= margin and panel < panels:
            shade = colorsys.hsv_to_rgb((hue + panel / 14) % 1, 0.35 + within / step / 2, 0.9)
            pixel = bytes(int(255 * part) for part in shade)
            edge = b"\xff" * (3 * margin)
            row = edge + pixel * (width - 2 * margin) + edge
        rows.append(b"\0" + row)
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    return (b"\x89PNG\r\n\x1a\n" + png_chunk(b"IHDR", header)
            + png_chunk(b"IDAT", zlib.compress(b"".join(rows))) + png_chunk(b"IEND", b""))


def main(folder: Path) -> None:
    (folder / "Comics").mkdir(parents=True, exist_ok=True)
    for volume in (1, 2):
        with zipfile.ZipFile(folder / f"Comics/Vol {volume}.cbz", "w") as comic:
            for number in (1, 2, 3):
                comic.writestr(f"p{number}.png", page(volume / 3 + number / 9, number + 1))
    recipes = {"bread.txt": b"Flour, water, salt, time.\n", "jam/plum.txt": b"Plums, sugar.\n"}
    with tarfile.open(folder / "recipes.tar.gz", "w:gz") as archive:
        for name, text in recipes.items():
            member = tarfile.TarInfo(name)
            member.size, member.mtime = len(text), int(time.time())
            archive.addfile(member, io.BytesIO(text))
    (folder / "notes.txt").write_text("Other files show as they are.\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
