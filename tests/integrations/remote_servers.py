"""Servers on loopback for the remote tests: a web server that can misbehave, S3 and FTP."""

import contextlib
import logging
import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer


def fasta(seed, records, length):
    """Random records, in lines of 60."""
    rng = np.random.default_rng(seed)
    lines = []
    for number in range(records):
        bases = rng.choice(np.frombuffer(b"ACGT", np.uint8), length).tobytes()
        lines.append(b">r%d sample %d" % (number, seed))
        lines += [bases[at : at + 60] for at in range(0, length, 60)]
    return b"\n".join([*lines, b""])


def sequence_of(text, number):
    return b"".join(text.split(b">")[number + 1].split(b"\n")[1:]).decode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        web = self.server
        web.targets.append(self.path)
        data = web.files.get(urlsplit(self.path).path)
        fault = web.faults.pop(0) if web.faults else web.always
        if web.token and self.headers["Authorization"] != web.token:
            fault = 403
        if isinstance(fault, tuple):
            return self._send(*fault, b"")
        if data is None or isinstance(fault, int):
            return self._send(fault or 404, {}, b"")
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        start, stop = (
            (int(asked[1]), min(int(asked[2]) + 1, len(data))) if asked else (0, len(data))
        )
        web.ranges.append((start, stop))
        if web.barrier:
            web.barrier.wait(20)
        headers = {"ETag": f'"{zlib.crc32(data)}"'} if web.has_etags else {}
        if fault == "weak":
            headers["ETag"] = "W/" + headers["ETag"]
        if web.coding:
            headers["Content-Encoding"] = web.coding
        if not asked or fault in ("whole", "whole, dropped"):
            return self._send(200, headers, data, is_dropped=fault == "whole, dropped")
        if start >= len(data) or (fault == "strict" and int(asked[2]) >= len(data)):
            return self._send(416, {"Content-Range": f"bytes */{len(data)}"}, b"")
        if fault == "silent":
            self.close_connection = True
            return None
        if fault == "shifted":
            start += 1
        if fault == "capped":
            stop = min(stop, start + 5000)
        size = "*" if fault == "sizeless" else len(data)
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        body = {"short": data[start : (start + stop + 1) // 2], "empty": b""}
        if fault == "dropped at once":
            return self._send(206, headers, b"?", is_dropped=True)
        is_dropped = fault == "dropped" and stop - start > 1
        return self._send(206, headers, body.get(fault, data[start:stop]), is_dropped)

    def _send(self, status, headers, body, is_dropped=False):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.close_connection = is_dropped
        self.wfile.write(body[: len(body) // 2] if is_dropped else body)


class Web(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.files, self.ranges, self.targets = {}, [], []
        #: What goes wrong with the next requests, and then with all the rest: a name, a status,
        #: or a status and its headers.
        self.faults, self.always = [], None
        self.token = self.barrier = self.coding = None
        self.has_etags = True

    def handle_error(self, request, client_address):
        """Clients hang up on replies that they reject."""

    def put(self, name, data):
        self.files[f"/{name}"] = data
        return f"{self.address}/{name}"

    def bytes_sent(self):
        return sum(stop - start for start, stop in self.ranges)


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setattr("dnacodecs.files.remote.sources._PAUSES", (0, 0, 0))
    with Web() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def s3_options(endpoint):
    return {
        "key": "dummy-key",
        "secret": "dummy-secret",
        "endpoint_url": endpoint,
        "client_kwargs": {"region_name": "us-east-1"},
        "config_kwargs": {"retries": {"max_attempts": 0}},
    }


@pytest.fixture(scope="module")
def no_aws_settings(tmp_path_factory):
    """Nothing may look for real credentials, or for any other host."""
    nowhere = str(tmp_path_factory.mktemp("aws") / "none")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy-key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret")
        patch.setenv("AWS_CONFIG_FILE", nowhere)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", nowhere)
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("AWS_PROFILE", raising=False)
        yield


class Bucket:
    """The bucket as another client sees it."""

    def __init__(self, endpoint):
        import boto3

        self.options = s3_options(endpoint)
        self.client = boto3.session.Session().client("s3", "us-east-1", endpoint_url=endpoint)
        self.client.create_bucket(Bucket="genomes")

    def put(self, key, data):
        self.client.put_object(Bucket="genomes", Key=key, Body=data)
        return f"s3://genomes/{key}"

    def get(self, key):
        with contextlib.suppress(self.client.exceptions.NoSuchKey):
            return self.client.get_object(Bucket="genomes", Key=key)["Body"].read()
        return None

    def unfinished_uploads(self):
        return self.client.list_multipart_uploads(Bucket="genomes").get("Uploads", [])


@pytest.fixture(scope="module")
def bucket(no_aws_settings):
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield Bucket(f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    server.stop()


class _FtpHandler(FTPHandler):
    def on_connect(self):
        self.born = self.server.age

    def pre_process_command(self, *command):
        if self.born < self.server.age:
            self.respond("421 Timeout.")
            self.close_when_done()
        else:
            super().pre_process_command(*command)


@pytest.fixture
def ftp(tmp_path, monkeypatch):
    """Adding to its `age` times out every open connection."""
    monkeypatch.setattr("dnacodecs.files.remote.sources._PAUSES", (0, 0, 0))
    monkeypatch.setattr(_FtpHandler, "authorizer", DummyAuthorizer())
    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    _FtpHandler.authorizer.add_user("me", "hunter2", str(tmp_path), perm="elradfmw")
    server, stop = FTPServer(("127.0.0.1", 0), _FtpHandler, IOLoop()), threading.Event()
    server.age, server.url = 0, f"ftp://me:hunter2@127.0.0.1:{server.address[1]}"

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.01, blocking=False)

    thread = threading.Thread(target=serve)
    thread.start()
    yield server
    stop.set()
    thread.join()
    server.close_all()
