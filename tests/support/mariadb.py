"""A real MariaDB server on loopback, from the machine's mariadb-server package."""

import getpass
import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import make_url

from tests.support.postgres import free_port


class Writer:
    """A connection with `execute`, as the other drivers' have, that takes "names" in quotes."""

    def __init__(self, url):
        import pymysql

        self._connection = pymysql.connect(
            host=url.host, port=url.port, user=url.username, database=url.database
        )
        self._cursor = self._connection.cursor()
        self.executemany = self._cursor.executemany
        self.commit, self.close = self._connection.commit, self._connection.close
        self.execute("SET sql_mode = 'ANSI_QUOTES,PIPES_AS_CONCAT,STRICT_ALL_TABLES'")

    def execute(self, statement):
        self._cursor.execute(statement)
        return self._cursor


class MariaDbServer:
    program = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")

    def __init__(self):
        self.port, self._numbers = free_port(), itertools.count()

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="surveil-mariadb-"))
        own = [
            *("--no-defaults", f"--datadir={self._folder}/data", f"--user={getpass.getuser()}"),
            *("--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0"),
            *("--innodb-file-per-table=0", "--debug-no-sync"),
        ]
        install = ["mariadb-install-db", *own, "--auth-root-authentication-method=normal"]
        subprocess.run([*install, "--skip-test-db"], check=True, capture_output=True)
        listening = ("--bind-address=127.0.0.1", f"--port={self.port}", "--socket=socket")
        # Debian's defaults, which ignore letter case.
        letters = ("--character-set-server=utf8mb4", "--collation-server=utf8mb4_general_ci")
        self._process = subprocess.Popen(
            [self.program, *own, *listening, *letters, "--log-error=log"], stderr=subprocess.DEVNULL
        )
        while self._process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return self
            time.sleep(0.05)
        raise AssertionError((self._folder / "data/log.err").read_text())

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)

    def new_database(self):
        name, server = f"test{next(self._numbers)}", f"mariadb://root@127.0.0.1:{self.port}"
        with closing(Writer(make_url(server))) as writer:
            writer.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"
