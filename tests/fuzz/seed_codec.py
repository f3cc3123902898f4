#!/usr/bin/env python3
"""Write a short stream of each format, after its number in `enum codec`, into the folder given."""

import subprocess
import sys
from pathlib import Path

TEXT = b"".join(b"%d bottles on the wall\n" % (n % 30) for n in range(400))

COMMANDS = [
    (1, "gzip"),
    (2, "xz -0 -T2 --block-size=4096 --check=none"),
    (3, "zstd -1 --no-check"),
    (3, "pzstd -1 -c"),
    (4, "bzip2 -1"),
    (5, "lz4 -B4"),
    (5, "lz4 -l"),
    (6, "lzip -0"),
    (7, "lzma -0"),
    (8, "compress -b 10"),
    (9, "gzip -n | tail -c +11"),
]


def main():
    for number, (codec, command) in enumerate(COMMANDS):
        packed = subprocess.run(command, shell=True, input=TEXT, capture_output=True, check=True)
        Path(sys.argv[1], str(number)).write_bytes(bytes([codec]) + packed.stdout * 2)


if __name__ == "__main__":
    main()
