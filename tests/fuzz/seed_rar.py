"""usage: seed_rar.py OUTPUT_DIR"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

WRITER = Path(__file__).parent.parent / "fixtures" / "rar.py"
TEXT = "".join(f"line {i * i} of some text\n" for i in range(20))
RECIPES = {
    "stored4": "rar4",
    "stored5": "rar5 --copies",
    "packed4": "rar4 --compress --code-page cp932",
    "packed5": "rar5 --compress --blake2",
    "solid4": "rar4 --compress --solid",
    "solid5": "rar5 --compress --solid --store copy",
    "secret4": "rar4 --password sesame",
    "secret5": "rar5 --compress --solid --password sesame",
    "hidden5": "rar5 --password sesame --encrypt-headers",
}

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "表").mkdir()
    for name in "表/a", "copy":
        Path(folder, name).write_text(TEXT)
    os.link(Path(folder, "copy"), Path(folder, "hard"))
    Path(folder, "link").symlink_to("copy")
    for name, recipe in RECIPES.items():
        version, *options = recipe.split()
        subprocess.run([sys.executable, "-X", "utf8", WRITER, version, folder,
                        Path(sys.argv[1], name), *options], check=True)

solid = Path(sys.argv[1], "solid5").read_bytes()
Path(sys.argv[1], "stub").write_bytes(b"MZ" + solid)
Path(sys.argv[1], "patched").write_bytes(solid + b"\nPATCH\x50\x02\x01\xd0\x02\x01")
