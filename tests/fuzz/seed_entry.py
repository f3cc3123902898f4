#!/usr/bin/env python3
"""Writes entry files whose fields are sound, and whose checksums the target fills in."""
import pathlib
import struct
import sys

folder = pathlib.Path(sys.argv[1])
key = b"/a\nv1"
for name, index, length, block in (("chunk", 3, 5000, 4096), ("record", 2**64 - 1, 700, 512)):
    head = struct.pack("<8sQIIQQ", b"LARDERen", 0, 1, len(key), index, length) + key
    head += bytes(-len(head) % 8 + 8 * -(-length // block))
    (folder / name).write_bytes(head + bytes(-len(head) % 64 + length))
(folder / "name").write_bytes(b"0123456789abcdef-2a.51.tmp")
