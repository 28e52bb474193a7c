import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from surveillance.settings.configuration import load_configuration
from tests.support.command import surveil

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_the_compose_file_is_valid_and_stays_on_loopback():
    done = subprocess.run(
        ["docker-compose", "config", "-q"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for service in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values():
        assert service["healthcheck"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounted = [volume.split(":")[0] for volume in service.get("volumes", [])]
        assert all((ROOT / path).exists() for path in mounted if path.startswith("."))


def test_the_demo_data_service_fills_postgresql_once(tmp_path, postgres_url):
    base = (ROOT / "config/compose/base.toml").read_text()
    for database in ("health", "surveillance"):
        base = base.replace(
            f"postgresql://surveil:${{POSTGRES_PASSWORD}}@postgres/{database}", postgres_url
        )
    (tmp_path / "base.toml").write_text(base)
    for _ in range(2):
        ran = surveil("demo", "--prepare", tmp_path / "base.toml", "--dir", tmp_path / "demo")
        assert ran.status == 0, ran.err
    assert len(load_configuration(tmp_path / "demo/surveillance.toml").monitor) >= 6
