"""usage: seed_zip.py OUTPUT_DIR"""

import importlib
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parent.parent / "fixtures"))
z = importlib.import_module("zip_writer")

TEXT = b"".join(b"line %d of some text\n" % (i * i) for i in range(30))


def members(**options):
    times = z.extra(0x5455, struct.pack("<BI", 1, 1)) + z.extra(10, bytes(32))
    return [z.Member("表/a".encode("cp932"), TEXT, extras=times, **options),
            z.Member(b"link", b"a", method=z.STORED, attributes=0o120777 << 16, **options),
            z.Member(b"stored", b"data", method=z.STORED, **options)]


def by_7z(*switches):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a").write_bytes(TEXT)
        subprocess.run(["7z", "a", *switches, "a.zip", "a"], cwd=folder, check=True,
                       stdout=subprocess.DEVNULL)
        return Path(folder, "a.zip").read_bytes()


seeds = {
    "plain": z.build(members()),
    "patched": z.build(members()) + b"\nPATCH\x50\x02\x01\xd0\x02\x01",
    "zip64": b"MZ" + z.build(members(zip64=True), zip64=True, comment=b"comment"),
    "cut": z.build(members(flags=z.DESCRIPTOR))[:-30],
    "crypto": z.build(members(password=b"sesame")),
    "large": z.build([z.Member(b"large", bytes(1 << 20) + b"!", method=z.BZIP2)]),
    "aes": by_7z("-mem=AES256", "-psesame"),
    "deflate64": by_7z("-mm=Deflate64"),
}
for name, content in seeds.items():
    Path(sys.argv[1], name).write_bytes(content)
