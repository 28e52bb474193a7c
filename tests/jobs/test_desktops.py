"""What differs on Windows and macOS, as far as Linux can show it."""

import io
import os
import subprocess
from pathlib import Path, PurePosixPath, PureWindowsPath
from unittest import mock

import pytest

from jobs.cli import main
from jobs.cli.output import print_table, say, survive_any_encoding
from jobs.service import login
from surveillance.sources.sql.backends.sqlite import read_only_uri
from tests.support.site import COMMAND, monitor, toml

ENCODINGS = ["cp1252", "cp437", "cp1251", "ascii", "latin-1", "utf-16"]


def printed(encoding, function):
    """As a console with that encoding would get it."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))
    with mock.patch.multiple("sys", stdout=out, stderr=err):
        try:
            function()
        except SystemExit as stop:
            assert not stop.code, err.buffer.getvalue()
    return out.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_signs_become_words_and_tables_stay_aligned(encoding):
    def show():
        survive_any_encoding()
        print_table(["Limit>", "Name"], [["−∞", "a"], ["1", "b"]])
        say("Ж\udcff")

    *_, first, second, last = printed(encoding, show).splitlines()
    assert first.split()[0] == {"utf-16": "−∞", "cp437": "-∞"}.get(encoding, "-inf")
    assert first.index("a") == second.index("b")
    assert last in ("Ж\\udcff", "\\u0416\\udcff")


def study_of(site):
    """With a window that has no events, and so limits of 0 and ∞."""
    design = monitor()["design"]
    design["exposure"][0]["windows"].append({"name": "før", "from": -400, "to": -399})
    path = site.folder / "study.toml"
    path.write_text(f"source = {toml(site.settings['source'])}\ndesign = {toml(design)}")
    return path


@pytest.mark.long
def test_no_command_fails_on_ascii(site, monkeypatch):
    monkeypatch.chdir(site.folder)
    site.configure(monitor=[monitor("Ж−é", "HARM")])
    commands = [
        *(["--help"], ["plan", "--help"], ["check"], ["once", "--as-of", "2022-01-15"], ["status"]),
        *(["looks", "Ж−é"], ["signal", "list"], ["signal", "show", "1"], ["alerts", "list"]),
        *(["verify"], ["recheck"], ["init", "ny−é"], ["fit", str(study_of(site))]),
    ]
    for command in commands:
        monkeypatch.setattr("sys.argv", ["surveil", *command])
        assert printed("ascii", main), command


@pytest.mark.long
def test_a_process_on_a_code_page_that_names_every_files_encoding(site):
    environment = {
        **os.environ,
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
    }
    for command in ("fit", "report"):
        done = subprocess.run(
            [*COMMAND, command, study_of(site)],
            env=environment,
            cwd=site.folder,
            capture_output=True,
            encoding="cp1252",
        )
        assert done.returncode == 0, done.stderr
        warnings = [line for line in done.stderr.splitlines() if "EncodingWarning" in line]
        assert [
            line for line in warnings if "site-packages" not in line and "/lib/" not in line
        ] == []
        assert command != "fit" or ("vax.før" in done.stdout and "inf" in done.stdout)


def test_sqlite_files_on_drives_and_shares():
    assert [
        read_only_uri(path)
        for path in (
            PurePosixPath("/data/a #1.db"),
            PureWindowsPath(r"C:\data\ø.db"),
            PureWindowsPath(r"\\server\share\a.db"),
        )
    ] == [
        "file:///data/a%20%231.db?mode=ro",
        "file:///C:/data/%C3%B8.db?mode=ro",
        "file:////server/share/a.db?mode=ro",
    ]


def test_a_service_account_without_a_name(monkeypatch):
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
        monkeypatch.delenv(name, raising=False)
    with mock.patch.dict("sys.modules", pwd=None):
        assert login() is None
