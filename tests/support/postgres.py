"""A real PostgreSQL server on loopback, from the programs that the machine has installed."""

import itertools
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg


def _programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    return Path(found).resolve().parent if found else None


def free_port():
    """Below the range that outgoing connections use, so none takes it while a server is down."""
    while True:
        port = secrets.choice(range(15_000, 32_000))
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


def _roomy_memory_folder():
    """Each test database is hundreds of files, which a disk is slow to make and delete."""
    memory = Path("/dev/shm")
    if sys.platform != "linux" or not memory.is_dir():
        return None
    return memory if shutil.disk_usage(memory).free > 4e9 else None


class PostgresServer:
    programs = _programs()

    def __init__(self, *settings, on_disk=False):
        self._parent = None if on_disk else _roomy_memory_folder()
        self.port = free_port()
        self._settings = ("listen_addresses=127.0.0.1", "unix_socket_directories=", *settings)
        self._numbers = itertools.count()

    def __enter__(self):
        assert self.programs, "PostgreSQL is not installed: initdb is not on the PATH"
        self._folder = Path(tempfile.mkdtemp(prefix="surveil-postgres-", dir=self._parent))
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self.run("initdb", "-D", "data", "-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        if (self._folder / "data" / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self._folder)

    def run(self, program, *arguments, script=""):
        command = [self.programs / program, *arguments]
        done = subprocess.run(
            command, input=script, cwd=self._folder, user=self._user, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def start(self):
        settings = (f"port={self.port}", "fsync=off", *self._settings)
        options = " ".join(f"-c {setting}" for setting in settings)
        self.run("pg_ctl", "start", "-w", "-D", "data", "-l", "log", "-o", options)

    def stop(self):
        """As a crash would: without a checkpoint or a word to the clients."""
        self.run("pg_ctl", "stop", "-w", "-D", "data", "-m", "immediate")

    @property
    def pid(self):
        return int((self._folder / "data" / "postmaster.pid").read_text().split()[0])

    def url(self, database):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"test{next(self._numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)
