"""usage: seed_sevenzip.py OUTPUT_DIR"""

import subprocess
import sys
import tempfile
from pathlib import Path

TEXT = "".join(f"line {i * i} of some text\n" for i in range(20))
RECIPES = {
    "stored": "-m0=Copy",
    "solid": "-m0=LZMA2",
    "apart": "-m0=LZMA -ms=off",
    "filtered": "-m0=Delta:2 -m1=BCJ -m2=LZMA2",
    "branches": "-mf=BCJ2",
    "ppmd": "-m0=PPMd:mem=1m",
    "deflate": "-m0=Deflate",
    "bzip2": "-m0=BZip2",
    "secret": "-psesame",
    "packed_header": "-mhc=on",
    "hidden": "-psesame -mhe=on",
}

with tempfile.TemporaryDirectory() as folder:
    tree = Path(folder, "tree")
    (tree / "表").mkdir(parents=True)
    for name, text in ("表/a", TEXT), ("b", TEXT[::-1]), ("empty", ""):
        (tree / name).write_text(text)
    (tree / "link").symlink_to("b")
    for name, recipe in RECIPES.items():
        archive = Path(folder, name + ".7z")
        subprocess.run(["7zz", "a", "-snl", "-mhc=off", *recipe.split(), archive, "."], cwd=tree,
                       check=True, stdout=subprocess.DEVNULL)
        Path(sys.argv[1], name).write_bytes(archive.read_bytes())

solid = Path(sys.argv[1], "solid").read_bytes()
Path(sys.argv[1], "patched").write_bytes(solid + b"\nPATCH\x50\x02\x01\xd0\x02\x01")
