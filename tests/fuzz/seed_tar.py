#!/usr/bin/env python3
"""Write small tars of every dialect into the folder given."""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

DIALECTS = {
    "v7": ["--format=v7", "file", "soft", "hard"],
    "gnu": ["--format=gnu", "n" * 120, "holes", "--sparse"],
    "pax": ["--format=pax", "n" * 120, "soft"],
    **{
        f"sparse-{version}": ["--format=pax", f"--sparse-version={version}", "holes"]
        for version in ("0.0", "0.1", "1.0")
    },
}


def main():
    output = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch)
        (tree / "file").write_text("text")
        (tree / ("n" * 120)).symlink_to("t" * 120)
        (tree / "soft").symlink_to("file")
        (tree / "hard").hardlink_to(tree / "file")
        with open(tree / "holes", "wb") as holes:
            for piece in range(6):
                holes.seek(piece << 16)
                holes.write(b"data")
        for name, arguments in DIALECTS.items():
            command = ["tar", "-b1", "--hole-detection=raw", "-cf", output / name, *arguments]
            if name == "v7":
                command.remove("--hole-detection=raw")
            subprocess.run(command, cwd=tree, check=True)
    with tarfile.open(output / "xattrs", "w", pax_headers={"mtime": "-1.5"}) as tar:
        member = tarfile.TarInfo("file")
        member.pax_headers = {"SCHILY.xattr.user.a": "b", "LIBARCHIVE.xattr.user.%41": "Yg=="}
        tar.addfile(member)


if __name__ == "__main__":
    main()
