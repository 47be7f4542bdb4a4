"""Real node processes, and a receiver of their webhooks."""

import json
import os
import random
import shutil
import ssl
import subprocess
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from standardwebhooks import Webhook

SECRET = "whsec_C2FVsBQIhrscChlQIMV+b5sSYspob7oD"
NEXT_SECRET = "whsec_bmV4dCBzZWNyZXQgb2YgdGhlIHRlc3Rz"


def qaat(*words, code=0):
    done = subprocess.run([os.environ["BINARY"], *map(str, words)], capture_output=True, timeout=180)
    assert done.returncode == code, (words, done.returncode, done.stderr)
    return done


def until(is_so):
    """The limit only ends a test that would hang."""
    deadline = time.monotonic() + 120
    while True:
        try:
            if found := is_so():
                return found
        except OSError:
            pass
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


class Node:
    def __init__(self, entry):
        self.name, self.url, self.token = entry["name"], entry["url"], entry["token"]
        self.config, self.process = Path(entry["config"]), None

    def start(self):
        command = [os.environ["BINARY"], "node", "--stop-with-stdin", "--config", self.config]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, env={**os.environ, "QAAT_LOG__LEVEL": "error"})

    def kill(self):
        if self.process and self.process.returncode is None:
            self.process.kill()
            self.process.communicate()

    def await_ready(self):
        until(lambda: self.fetch("/readyz"))

    def fetch(self, route, body=None):
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(self.url + route, data, {"Authorization": f"Bearer {self.token}"})
        with urllib.request.urlopen(request) as answer:
            return answer.read()

    def call(self, route, body=None):
        return json.loads(self.fetch(route, body))

    def run(self, *words, code=0):
        return qaat(*words, "--config", self.config, code=code)

    def pay(self, to, *payments):
        """Returns once the receiver has booked them."""
        transfers = [{"to": to.name, "amount": amount, "memo": memo} for amount, memo in payments]
        paid = self.call("/v1/transfers/batch", {"transfers": transfers})["transfers"]
        until(lambda: to.call(f"/v1/transfers?reference={paid[-1]['reference']}")["transfers"])
        return paid

    def ledger(self):
        return self.call("/v1/statement?from=2000-01-01&to=2999-12-31")["entries"]


def found(directory):
    qaat("devnet", "--init-only", "--dir", directory, "--base-port", random.randrange(20_000, 30_000))
    return [Node(entry) for entry in json.loads(Path(directory, "devnet.json").read_text())["nodes"]]


def found_by_hand(directory, names, *genesis_flags):
    nodes, port = [], random.randrange(20_000, 30_000)
    for at, name in enumerate(names):
        home, http, udp = directory / name, f"127.0.0.1:{port + at}", f"127.0.0.1:{port + 10 + at}"
        qaat("init", "--dir", home, "--name", name, "--balance", "1000", "--http", http, "--address", udp)
        token = (home / "token").read_text()
        nodes.append(Node({"name": name, "url": f"http://{http}", "token": token, "config": home / "qaat.toml"}))
    qaat("genesis", *directory.glob("*/card.json"), *genesis_flags, "--out", directory / "genesis.json")
    for name in names:
        shutil.copy(directory / "genesis.json", directory / name)
    with ThreadPoolExecutor(len(nodes)) as founders:
        list(founders.map(lambda node: node.run("setup"), nodes))
    return nodes


class Receiver(ThreadingHTTPServer):
    """Checks each message with the Standard Webhooks library. `answer` is a status, or None to hang."""

    daemon_threads = True

    def __init__(self, certificate=None):
        """With a path for a `certificate`, it makes one and serves HTTPS."""
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.server_port}"
        if certificate:
            key, context = certificate.with_suffix(".key"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=books"
            request += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
            subprocess.run(["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
            context.load_cert_chain(certificate, key)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.answer, self.taken, self.paths, self.released = 204, [], set(), threading.Event()
        self.secret, self.credentials, self.retry_after = SECRET, None, None
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def ids(self):
        return [message["data"]["id"] for message in self.taken]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"] or 0))
        server.paths.add(self.path)
        server.credentials = self.headers["Authorization"]
        message, answer = Webhook(server.secret).verify(body, dict(self.headers)), server.answer
        if answer is None:
            return server.released.wait()
        if answer == 204:
            server.taken.append({**message, "id": self.headers["webhook-id"]})
        self.send_response(answer)
        self.send_header("Location", "/elsewhere")
        if server.retry_after:
            self.send_header("Retry-After", server.retry_after)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass
