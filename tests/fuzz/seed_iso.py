"""usage: seed_iso.py OUTPUT_DIR"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

UNUSED_SIZE = 32 * 1024
RECIPES = {"plain": "!rockridge,!joliet", "joliet": "!rockridge", "zisofs": "!joliet,zisofs"}

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "in").mkdir()
    Path(folder, "in", "a").write_text("some text\n" * 500)
    Path(folder, "n" * 200).write_text("long")
    os.link(Path(folder, "in", "a"), Path(folder, "hard"))
    Path(folder, "link").symlink_to("../in/a")
    for name, options in RECIPES.items():
        image = Path(sys.argv[1], name)
        subprocess.run(["bsdtar", "-cf", image, "--format", "iso9660", "--options",
                        f"!pad,{options}", "-C", folder, "."], stderr=subprocess.DEVNULL)
        image.write_bytes(image.read_bytes()[UNUSED_SIZE:])
