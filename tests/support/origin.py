"""An HTTP server on loopback that serves a folder, and misbehaves on demand.

Tests drive it through origin.h. Run by itself, it prints its URL and serves until it is ended:

    python3 tests/support/origin.py --quirks far FOLDER
"""

import argparse
import collections
import email.utils
import html
import json
import os
import re
import socket
import struct
import threading
import time
import zlib
from urllib.parse import quote, unquote

QUIRKS = {
    "far": "20 ms a request and 20 MiB/s a connection",
    "slow": "300 ms a request",
    "no-range": "ignores Range",
    "false-range": "advertises ranges, and ignores them",
    "strict-range": "refuses a range that ends past the end",
    "refuse-range": "answers every Range with 416",
    "wrong-range": "sends, and labels, a range that starts elsewhere",
    "wrong-total": "gives a wrong total in Content-Range",
    "short-range": "sends at most 300,000 bytes of a range",
    "range-as-200": "sends the range with status 200",
    "bare-range": "sends no validators with a range",
    "head-403": "refuses HEAD with 403",
    "head-405": "refuses HEAD with 405",
    "head-zero": "answers HEAD with a length of 0",
    "no-length": "sends no Content-Length, but chunks",
    "close": "sends no Content-Length, and closes the connection",
    "no-etag": "sends no ETag",
    "no-date": "sends no Last-Modified",
    "date-now": "sends the present time as Last-Modified",
    "weak-etag": "sends weak ETags",
    "gzip": "compresses whole files, asked or not",
    "gzip-get": "does so, but does not say it in answer to HEAD",
    "gzip-label": "labels *gz files with Content-Encoding: gzip",
    "late-body": "sends a body for HEAD, just before the next answer on that connection",
    "signed": "redirects each file to a signed URL",
    "no-sizes": "lists names only",
    "no-slash": "does not redirect a folder to its name with a slash",
}
FAR_DELAY = 0.020
FAR_RATE = 20 << 20
SLOW_DELAY = 0.300
PIECE = 64 << 10
HOLD_ANSWER = -1


class Origin:
    """The script and the counts. Public methods are the commands of origin.h."""

    def __init__(self, root, quirks):
        self.root = root
        self.owed_bodies = set()
        self.changed = threading.Condition()
        self.counts = collections.Counter()
        self.heads = collections.deque(maxlen=100000)
        self.holds, self.failures, self.cuts, self.redirects, self.pages = {}, {}, {}, {}, {}
        self.waiting = 0
        self.signature = 1
        self.connections = set()
        self.behave(quirks)
        self._bind(0)
        self.up()

    def _bind(self, port):
        self.listener = socket.socket()
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, port != 0)
        self.listener.bind(("127.0.0.1", port))
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)

    def _accept(self, listener):
        with listener:
            while True:
                try:
                    connection, _ = listener.accept()
                except OSError:
                    return
                with self.changed:
                    if listener is not self.listener:
                        connection.close()
                        return
                    self.connections.add(connection)
                    self.counts["connections", None] += 1
                threading.Thread(target=serve, args=(self, connection), daemon=True).start()

    def port(self):
        return self.listener.getsockname()[1]

    def up(self):
        self.listener.listen(512)
        threading.Thread(target=self._accept, args=(self.listener,), daemon=True).start()

    def down(self):
        old = self.listener
        self._bind(self.port())  # keeps the port ours
        for each in [old, *self.connections]:
            try:
                each.shutdown(socket.SHUT_RDWR)
            except OSError:
                pass

    def behave(self, quirks):
        self.quirks = set(quirks.split())
        if not self.quirks <= QUIRKS.keys():
            raise ValueError(f"unknown quirk in {quirks}")

    def change(self, path, aside):
        os.replace(aside, self.root + path)

    def hold(self, path, offset):
        self.holds[path] = offset

    def held(self):
        return self.waiting

    def resume(self):
        self.holds = {}
        self.changed.notify_all()

    def fail(self, path, status, header, times):
        self.failures[path] = [times, status, header]

    def cut(self, path, offset, times):
        self.cuts[path] = [times, offset]

    def heal(self):
        self.failures, self.cuts = {}, {}

    def redirect(self, prefix, target):
        self.redirects[prefix] = target

    def page(self, path, kind, file):
        self.pages[path] = kind, file

    def expire(self):
        self.signature += 1

    def count(self, what, path):
        return self.counts[what, path]

    def saw(self, text):
        return sum(text in head for head in self.heads)

    def reset(self):
        self.counts.clear()
        self.heads.clear()


def rule_for(rules, path):
    return rules.get(path, rules.get(None))


class Exchange:
    """One request and its answer."""

    def __init__(self, origin, connection, lines):
        self.origin, self.connection, self.quirks = origin, connection, origin.quirks
        self.method, target, _ = lines[0].split()
        self.target, _, self.query = re.sub("^http://[^/]*", "", target).partition("?")
        self.path = unquote(self.target, errors="surrogateescape")
        fields = (line.split(":", 1) for line in lines[1:])
        self.headers = {name.lower(): value.strip() for name, value in fields}
        with origin.changed:
            origin.heads.append("\n".join(lines))
        self.tally("requests")
        self.tally(self.method)

    def tally(self, what, amount=1):
        with self.origin.changed:
            self.origin.counts[what, self.path] += amount
            self.origin.counts[what, None] += amount

    def wait_if_held(self, offset):
        origin = self.origin
        with origin.changed:
            if rule_for(origin.holds, self.path) == offset:
                holds = origin.holds
                origin.waiting += 1
                origin.changed.wait_for(lambda: origin.holds is not holds)
                origin.waiting -= 1

    def use_up(self, rule):
        with self.origin.changed:
            rule[0] -= 1
            return rule[0] >= 0

    def head(self, status, headers):
        self.tally(status)
        lines = [f"HTTP/1.1 {status} Scripted", "Date: " + email.utils.formatdate(usegmt=True)]
        if self.connection in self.origin.owed_bodies:
            self.origin.owed_bodies.remove(self.connection)
            lines.insert(0, "<html>A body that comes late.</html>")
        elif self.method == "HEAD" and "late-body" in self.quirks:
            self.origin.owed_bodies.add(self.connection)
        self.connection.sendall("\r\n".join(lines + headers + ["", ""]).encode())

    def whole(self, status, body=b"", headers=(), kind="text/html"):
        self.head(status, [f"Content-Type: {kind}", f"Content-Length: {len(body)}", *headers])
        if self.method != "HEAD":
            self.connection.sendall(body)

    def refuse(self, status, *headers):
        self.whole(status, b"<html><body>This is an error page.</body></html>\n", headers)

    def answer(self):
        origin = self.origin
        if "far" in self.quirks:
            time.sleep(FAR_DELAY)
        if "slow" in self.quirks:
            time.sleep(SLOW_DELAY)
        self.wait_if_held(HOLD_ANSWER)
        failure = rule_for(origin.failures, self.path)
        if failure and self.use_up(failure):
            return self.refuse(failure[1], *filter(None, failure[2:]))
        for prefix, target in list(origin.redirects.items()):
            if self.target.startswith(prefix):
                return self.refuse(302, "Location: " + target + self.target[len(prefix):])
        if self.method not in ("GET", "HEAD"):
            return self.refuse(405)
        for status in (403, 405):
            if self.method == "HEAD" and f"head-{status}" in self.quirks:
                return self.refuse(status)
        if self.path in origin.pages:
            kind, file = origin.pages[self.path]
            with open(file, "rb") as page:
                return self.whole(200, page.read(), kind=kind)
        return self.answer_from(origin.root + self.path)

    def answer_from(self, file):
        if "/../" in self.path + "/" or not os.path.exists(file):
            return self.refuse(404)
        if os.path.isdir(file):
            if self.path.endswith("/"):
                return self.send_listing(file)
            if "no-slash" in self.quirks:
                return self.refuse(404)
            return self.refuse(301, f"Location: {self.target}/")
        signed = f"signature=SECRET{self.origin.signature}"
        if "signed" in self.quirks and self.query != signed:
            if self.query.startswith("signature="):
                return self.refuse(403)
            return self.refuse(302, f"Location: {self.target}?{signed}")
        with open(file, "rb") as stream:
            return self.send_file(stream.fileno())

    def send_listing(self, folder):
        lines = [f"<html><head><title>Index of {self.target}</title></head><body><pre>"
                 '<a href="../">../</a>']
        for entry in sorted(os.scandir(folder), key=lambda each: each.name):
            if entry.name.startswith("."):
                continue
            name, status = entry.name + "/" * entry.is_dir(), entry.stat()
            line = f'<a href="{quote(os.fsencode(name))}">{html.escape(name)}</a>'
            if "no-sizes" not in self.quirks:
                line += time.strftime(" %d-%b-%Y %H:%M ", time.gmtime(status.st_mtime))
                line += "-" if entry.is_dir() else str(status.st_size)
            lines.append(line)
        body = os.fsencode("\r\n".join(lines) + "\r\n</pre></body></html>\r\n")
        tag = f'"{zlib.crc32(body):x}"'
        if "no-etag" in self.quirks:
            return self.whole(200, body)
        if self.headers.get("if-none-match") == tag:
            return self.head(304, ["ETag: " + tag])
        return self.whole(200, body, ["ETag: " + tag])

    def validators(self, status):
        found = {}
        if "no-etag" not in self.quirks:
            tag = f'"v{status.st_ino:x}-{status.st_size:x}-{status.st_ctime_ns:x}"'
            found["ETag"] = "W/" * ("weak-etag" in self.quirks) + tag
        if "no-date" not in self.quirks:
            moment = time.time() if "date-now" in self.quirks else status.st_mtime
            found["Last-Modified"] = email.utils.formatdate(int(moment), usegmt=True)
        return found

    def send_file(self, fd):
        status = os.fstat(fd)
        size, quirks, found = status.st_size, self.quirks, self.validators(status)
        headers = [f"{name}: {value}" for name, value in found.items()]
        asked = self.headers.get("if-none-match") or self.headers.get("if-modified-since")
        if asked in found.values():
            return self.head(304, headers)
        if "no-range" not in quirks:
            headers.append("Accept-Ranges: bytes")
        if "gzip" in quirks or ("gzip-get" in quirks and self.method == "GET"):
            packer = zlib.compressobj(1, wbits=31)
            data = packer.compress(os.pread(fd, size, 0)) + packer.flush()
            headers.append("Content-Encoding: gzip")
            return self.send_body(200, headers, lambda n, at: data[at:at + n], 0, len(data))
        if "gzip-label" in quirks and self.path.endswith("gz"):
            headers.append("Content-Encoding: gzip")
        if "head-zero" in quirks and self.method == "HEAD":
            size = 0

        def read(length, offset):
            return os.pread(fd, length, offset)

        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("range", ""))
        if not wanted or quirks & {"no-range", "false-range"}:
            return self.send_body(200, headers, read, 0, size)
        return self.send_range(headers, read, int(wanted[1]), int(wanted[2] or size - 1) + 1, size)

    def send_range(self, headers, read, start, end, size):
        quirks = self.quirks
        if start >= size or "refuse-range" in quirks or (end > size and "strict-range" in quirks):
            return self.refuse(416, f"Content-Range: bytes */{size}")
        if "wrong-range" in quirks:
            start, end = (start // 2, start // 2 + end - start) if start else (1, end + 1)
        end = min(end, size, start + 300000 if "short-range" in quirks else size)
        if "bare-range" in quirks:
            headers = []
        total = size + 7 * ("wrong-total" in quirks)
        headers.append(f"Content-Range: bytes {start}-{end - 1}/{total}")
        return self.send_body(200 if "range-as-200" in quirks else 206, headers, read, start, end)

    def send_body(self, status, headers, read, start, end):
        chunked = "no-length" in self.quirks
        framing = f"Content-Length: {end - start}"
        if chunked or "close" in self.quirks:
            framing = "Transfer-Encoding: chunked" if chunked else "Connection: close"
        self.head(status, headers + [framing, "Content-Type: application/octet-stream"])
        if self.method == "GET":
            for piece in self.pieces(read, start, end):
                self.tally("bytes", len(piece))
                self.connection.sendall(b"%x\r\n%s\r\n" % (len(piece), piece) if chunked else piece)
            if chunked:
                self.connection.sendall(b"0\r\n\r\n")
        if "close" in self.quirks:
            raise ConnectionAbortedError

    def pieces(self, read, start, end):
        began, at = time.monotonic(), start
        while at < end:
            self.wait_if_held(at)
            cut = rule_for(self.origin.cuts, self.path)
            if cut and cut[1] == at and self.use_up(cut):
                raise ConnectionAbortedError
            stops = [rule_for(self.origin.holds, self.path), cut and cut[1], at + PIECE, end]
            piece = read(min(stop for stop in stops if stop and stop > at) - at, at)
            if not piece:
                raise ConnectionAbortedError
            at += len(piece)
            if "far" in self.quirks:
                time.sleep(max(0, began + (at - start) / FAR_RATE - time.monotonic()))
            yield piece


def serve(origin, connection):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with connection, connection.makefile("rb") as stream:
        try:
            while lines := list(iter(lambda: stream.readline().decode("latin-1").strip(), "")):
                exchange = Exchange(origin, connection, lines)
                stream.read(int(exchange.headers.get("content-length", 0)))
                exchange.answer()
        except OSError:
            pass
        with origin.changed:
            origin.connections.discard(connection)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="quirks:\n" + "\n".join(f"  {name:14}{text}" for name, text in QUIRKS.items()))
    parser.add_argument("folder")
    parser.add_argument("--quirks", default="", help="separated by spaces")
    parser.add_argument("--control", type=int, help="an inherited socket that brings commands")
    args = parser.parse_args()
    origin = Origin(os.path.abspath(args.folder), args.quirks)
    if args.control is None:
        print(f"http://127.0.0.1:{origin.port()}/", flush=True)
        threading.Event().wait()
    control = socket.socket(fileno=args.control)
    for line in control.makefile("rb"):
        name, *arguments = json.loads(line)
        with origin.changed:
            answer = getattr(origin, name)(*arguments)
        control.sendall(struct.pack("<Q", answer or 0))


if __name__ == "__main__":
    main()
