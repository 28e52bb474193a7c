"""nginx on loopback with the configuration that we ship, and a client that goes through it."""

import base64
import http.client
import re
import shutil
import socket
import ssl
from contextlib import closing, contextmanager
from http.cookies import SimpleCookie
from pathlib import Path
from urllib.parse import urlencode

import trustme

from tests.support.postgres import free_port
from tests.support.site import Process, wait_for

PROGRAM = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
HOST = "agency.example.org"  # never looked up: every client is told that it is 127.0.0.1
SHIPPED = Path(__file__).parents[2] / "config/nginx.conf"


class Nginx:
    def __init__(self, folder):
        self.folder, self.port, self._authority = folder, free_port(), trustme.CA()
        self.origin = f"https://{HOST}:{self.port}"
        self.public_url = f"{self.origin}/safety"

    @contextmanager
    def before(self, *daemons, changes=None):
        """`changes` replace pieces of the shipped text."""
        pem = self.folder / "nginx.pem"
        self._authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(pem)
        servers = "".join(f"server {one.url.removeprefix('http://')};" for one in daemons)
        text = re.sub(r"/etc/ssl/\S+\.pem", str(pem), SHIPPED.read_text())
        for old, new in {
            "server 127.0.0.1:8000;": servers,
            "listen 443": f"listen 127.0.0.1:{self.port}",
            **(changes or {}),
        }.items():
            assert old in text
            text = text.replace(old, new)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folders = "".join(f"{kind}_temp_path nginx-temp;" for kind in kinds)
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ access_log off; {folders}\n{text} }}"
        )
        command = [PROGRAM, "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]
        with Process(command, self.folder):
            wait_for(self._listens)
            yield

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def client(self, address="127.0.0.2", login=None, **headers):
        tls = ssl.create_default_context()
        self._authority.configure_trust(tls)
        if login:
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        return Client(self, tls, address, headers)


class Client:
    """Keeps its cookie, and follows no redirect."""

    def __init__(self, nginx, tls, address, headers):
        self._nginx, self._tls, self._address, self.headers = nginx, tls, address, headers

    def get(self, path, **headers):
        return self._send("GET", path, None, headers)

    def post(self, path, form=None):
        kind = "application/x-www-form-urlencoded"
        headers = {"Content-Type": kind, "Origin": self._nginx.origin}
        return self._send("POST", path, urlencode(form or {}), headers)

    def _send(self, method, path, body, headers):
        port = self._nginx.port
        with closing(http.client.HTTPConnection(HOST, port)) as connection:
            plain = socket.create_connection(("127.0.0.1", port), 60, (self._address, 0))
            connection.sock = self._tls.wrap_socket(plain, server_hostname=HOST)
            connection.request(method, f"/safety{path}", body, self.headers | headers)
            response = connection.getresponse()
            response.text = response.read().decode(errors="replace")
        for cookie in SimpleCookie(response.headers.get("Set-Cookie", "")).values():
            self.headers["Cookie"] = f"{cookie.key}={cookie.value}"
        return response
