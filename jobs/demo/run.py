"""The demo: the real daemon on a generated population, with its emails saved as files."""

import os
import secrets
import socket
from pathlib import Path

from sqlalchemy import URL
from werkzeug.security import generate_password_hash

from jobs.daemon import Daemon
from jobs.demo.mailbox import saving_relay
from jobs.demo.network import populate_sites, run_sites
from jobs.demo.scenario import demo_monitors, write_demo_source
from jobs.logs import log_to_stderr
from jobs.service import utc_now
from surveillance.errors import InputError, SurveilError
from surveillance.settings.configuration import load_configuration
from surveillance.settings.locations import database_url

# Written last, and so the mark of a folder whose population is whole.
_MONITORS = "demo-monitors.toml"
_SOURCE = "population.sqlite"
_SITES = "population.sites"
_SETTINGS = """\
# Written by `surveil demo` at each start. The people and products are invented.
[source]
{source}

[email]
host = "127.0.0.1"
port = {mail_port}
security = "none"
sender = "surveillance@example.org"
recipients = ["safety@example.org"]

[web]
listen = "127.0.0.1:{port}"

[[web.reviewer]]
user = "visitor"
password_hash = "{password_hash}"
"""


def run_demo(folder: Path, port: int | None, network: bool = False) -> None:
    # The demo must never register its monitors in somebody's real store.
    os.environ.pop("SURVEIL_STORE_URL", None)
    _claim(folder)
    if (folder / _MONITORS).exists() and (folder / _SITES).exists() != network:
        raise InputError(f"{folder} holds the other kind of demo; name a new folder with --dir")
    source, monitors = _of_sites(folder) if network else _of_one_database(folder)
    # Bound before they are written down, so that nothing else can take them meanwhile.
    web, mail, config = _bound(port), _bound(0), folder / "surveillance.toml"
    ports = {"port": web.getsockname()[1], "mail_port": mail.getsockname()[1]}
    password = secrets.token_hex(6)
    settings = _SETTINGS.format(
        source=source, password_hash=generate_password_hash(password), **ports
    )
    config.write_text(f"{settings}\n{monitors}", "utf-8")

    def announce(url: str) -> None:
        print(
            f"\n  Dashboard  {url}/\n  Emails     {folder.absolute() / 'emails'}\n"
            f"  Review     sign in as visitor, with the password {password}\n"
            f"  Commands   surveil status -c {config}\n\n"
            "Past years are replayed now, which takes some seconds. Stop with Ctrl-C.\n",
            flush=True,
        )

    log_to_stderr(as_json=False)
    with saving_relay(folder / "emails", mail):
        Daemon(config, announce, web).run()


def _of_one_database(folder: Path) -> tuple[str, str]:
    """Return the keys of [source] and the monitors, as TOML, for the demo of one database."""
    if not (folder / _MONITORS).exists():
        (folder / _SOURCE).unlink(missing_ok=True)
    url = f"sqlite:///{_SOURCE}"
    return f'url = "{url}"', _populate(folder, database_url(url, folder))


def _of_sites(folder: Path) -> tuple[str, str]:
    today = utc_now().date()
    if not (folder / _MONITORS).exists():
        print("Generating the populations of four sites…", flush=True)
        (folder / _MONITORS).write_text(populate_sites(folder / _SITES, today), "utf-8")
    return run_sites(folder / _SITES, today), (folder / _MONITORS).read_text("utf-8")


def prepare_demo(folder: Path, base: Path) -> Path:
    configuration = load_configuration(base)
    if configuration.monitor or not configuration.source.url:
        raise InputError(f"{base} must have a [source] url, and no monitors of its own")
    _claim(folder)
    monitors, config = _populate(folder, configuration.source.url), folder / "surveillance.toml"
    config.write_text(f"{base.read_text('utf-8')}\n{monitors}", "utf-8")
    return config


def _claim(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = [path for path in folder.iterdir() if not path.name.startswith((_SOURCE, _SITES))]
    except OSError as problem:
        raise InputError(f"{folder} cannot be used: {problem.strerror}") from None
    if others and not (folder / _MONITORS).exists():
        raise InputError(f"{folder} holds other files; name a new folder with --dir")


def _populate(folder: Path, source: URL) -> str:
    """Write the population unless an earlier start did, and return the monitors as TOML."""
    if not (folder / _MONITORS).exists():
        print("Generating a population…", flush=True)
        today = utc_now().date()
        write_demo_source(source, today)
        (folder / _MONITORS).write_text(demo_monitors(today), "utf-8")
    return (folder / _MONITORS).read_text("utf-8")


def _bound(port: int | None) -> socket.socket:
    """Return a listening socket. Without a port, try 8000 and then any free one."""
    try:
        return socket.create_server(("127.0.0.1", 8000 if port is None else port))
    except OSError as problem:
        if port is None:
            return _bound(0)
        cause = os.strerror(problem.errno or 0)
        raise SurveilError(f"cannot listen on port {port}: {cause}. Give another --port.") from None
