"""The package as a user installs it, run from a folder outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.site import Process, Site, fetch, monitor, wait_for

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def image_context(folder):
    """Only what the Dockerfile copies."""
    folder.mkdir()
    for line in re.findall(r"^COPY (.*) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE):
        for name in line.split():
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


@pytest.fixture(params=["wheel", "git"])
def installed(request, tmp_path):
    """The command, and an environment in which it is found before the checkout."""
    tree, target = image_context(tmp_path / "tree"), tmp_path / "installed"
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=tree)
        [package] = (tree / "dist").iterdir()
    elif not shutil.which("git"):
        pytest.skip("git is not installed")
    else:
        author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (("init",), ("add", "."), (*author, "commit", "-m", "test")):
            run("git", *step, cwd=tree)
        package = f"git+{tree.as_uri()}"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, package)
    environment = {**os.environ, "PYTHONPATH": str(target)}
    where = "from surveillance.store.revisions import migrations_folder as f; print(f())"
    assert run(sys.executable, "-c", where, env=environment, cwd=tmp_path).startswith(str(target))
    return target / "bin/surveil", environment


def test_init_once_and_demo_work(installed, tmp_path, mail):
    surveil, environment = installed
    run(surveil, "init", "new", cwd=tmp_path, env=environment)
    Site(tmp_path, mail).configure(monitor=[monitor("safe")])
    assert "sent 1 alert" in run(
        surveil, "once", "--as-of", "2022-01-15", cwd=tmp_path, env=environment
    )

    environment["SURVEIL_STORE_URL"] = "sqlite:///real.sqlite"
    with Process([surveil, "demo", "--port", "0"], tmp_path, env=environment) as demo:
        url = wait_for(lambda: re.search(r"Dashboard +(\S+)", demo.log))[1]
        emails = tmp_path / "surveil-demo/emails"
        [saved] = wait_for(lambda: list(emails.glob("*signal-*avocetine*.eml")), 120)
        assert "Failed: " in saved.with_suffix(".html").read_text()
        assert "avocetine-fibrillation" in fetch(url)[1]
        assert fetch(f"{url}static/dashboard.css")[0] == 200
        assert demo.stop() == 0
    assert not (tmp_path / "real.sqlite").exists()
