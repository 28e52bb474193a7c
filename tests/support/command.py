"""Run `surveil` in this process, which saves a second of imports on each call."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

from jobs.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err

        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def surveil(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    argv = ["surveil", *map(str, arguments)]
    with mock.patch("sys.argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Ran(status, out.getvalue(), err.getvalue())
