"""Runs Swift's account, container, object and proxy servers in one process, on loopback.

    s3.py BUCKETS STATE KEY_ID SECRET

Loads each folder of BUCKETS as a bucket, through Swift's own API. Prints a dot for each object,
and then the S3 URL.
"""

import json
import logging
import os
import socket
import sys
from array import array
from urllib.parse import quote

import eventlet
import eventlet.wsgi
from swift.account.server import AccountController
from swift.common import utils
from swift.common.middleware import listing_formats, tempauth
from swift.common.middleware.s3api import s3api
from swift.common.ring import RingData
from swift.common.swob import Request
from swift.common.wsgi import SwiftHttpProtocol
from swift.container.server import ContainerController
from swift.obj.server import ObjectController
from swift.proxy.server import Application

utils.HASH_PATH_SUFFIX = b"test"
utils.ThreadSafeSysLogHandler = lambda *_, **__: logging.NullHandler()
os.fsync = os.fdatasync = lambda _: None  # the state is thrown away


class Memory:
    """Stands in for memcached, where Swift keeps what it knows of accounts and buckets."""

    def __init__(self):
        self.values = {}

    def get(self, key, **_):
        return json.loads(self.values.get(key, "null"))

    def set(self, key, value, **_):
        self.values[key] = json.dumps(value)

    def delete(self, key, **_):
        self.values.pop(key, None)


CACHE = {"swift.cache": Memory()}


def serve(application):
    listener = eventlet.listen(("127.0.0.1", 0), backlog=256, reuse_port=False)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    eventlet.spawn(eventlet.wsgi.server, listener, application, log_output=False,
                   protocol=SwiftHttpProtocol, capitalize_response_headers=False)
    return listener.getsockname()[1]


def start_storage(state):
    os.makedirs(f"{state}/disk")
    conf = {"devices": state, "swift_dir": state, "mount_check": "false", "log_requests": "false",
            "fallocate_reserve": "0", "account_autocreate": "true", "node_timeout": "60",
            "conn_timeout": "60", "container_update_timeout": "60"}
    for name, controller in [("account", AccountController), ("container", ContainerController),
                             ("object", ObjectController)]:
        port = serve(controller(conf))
        disk = {"id": 0, "region": 1, "zone": 1, "ip": "127.0.0.1", "port": port, "device": "disk",
                "replication_ip": "127.0.0.1", "replication_port": port, "weight": 1}
        RingData([array("H", [0, 0])], [disk], 31).save(f"{state}/{name}.ring.gz")
    return Application(conf)


def load(proxy, account, buckets):
    def put(path, body=b""):
        url = f"/v1/AUTH_{account}/" + quote(os.path.relpath(path, buckets))
        answer = Request.blank(url, dict(CACHE), method="PUT", body=body).get_response(proxy)
        assert answer.status_int == 201, (path, answer.status)
        print(".", end="", flush=True)

    for bucket in os.scandir(buckets):
        put(bucket.path)
        for folder, _, names in os.walk(bucket.path):
            for name in names:
                with open(f"{folder}/{name}", "rb") as file:
                    put(file.name, file.read())


def main():
    buckets, state, key_id, secret = sys.argv[1:]
    account, user = key_id.split(":")
    proxy = start_storage(state)
    load(proxy, account, buckets)
    guarded = tempauth.TempAuth(proxy, {f"user_{account}_{user}": f"{secret} .admin"})
    s3 = listing_formats.filter_factory({})(s3api.S3ApiMiddleware(guarded, {}))

    def application(environment, start_response):
        environment.update(CACHE)
        return s3(environment, start_response)

    print(f"http://127.0.0.1:{serve(application)}", flush=True)
    eventlet.event.Event().wait()


if __name__ == "__main__":
    main()
