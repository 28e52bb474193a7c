import subprocess
import sys
from pathlib import Path

import pytest

import surveillance

ROOT = Path(__file__).parents[2]
PROGRAM = """\
from typing import assert_type

import pandas as pd
from matplotlib.figure import Figure

import surveillance
from surveillance import {names}

tables: dict[str, pd.DataFrame] = {{}}
study = assert_type(surveillance.fit({{}}, tables), StudyResult)
assert_type(study.estimates["mmr.risk"].ci, tuple[float, float])
assert_type(study.plot_forest(), Figure)
looks = assert_type(run_monitor({{}}, tables, as_of="2020-01-01"), pd.DataFrame)
assert_type(plot_looks(looks), Figure)
assert_type(scan({{}}, tables).findings[0].cluster.p, float)
assert_type(sample_size(risk_days=21, observation_days=365, ri=2).events, int)
assert_type(binomial_maxsprt([5], z=1, alpha=0.05).power, float)
error: SurveilError = InputError()

# Each of these must be refused, or its comment is an error.
surveillance.fitt  # type: ignore[attr-defined]
fit({{}}, "data/")  # type: ignore[arg-type]
sample_size(risk_days=21)  # type: ignore[call-arg]
"""


@pytest.mark.long
def test_mypy_knows_every_public_name(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM.format(names=", ".join(surveillance.__all__)))
    # A user has none of our settings, and is shown no error inside an installed package.
    flags = ("--strict", "--config-file=", "--follow-imports=silent", f"--cache-dir={tmp_path}")
    command = [sys.executable, "-m", "mypy", *flags, program]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_importing_the_package_loads_no_library():
    program = "import sys, surveillance; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert not {"numpy", "pandas", "scipy", "pydantic", "matplotlib"} & set(loaded)


def test_completion_offers_the_public_names_alone():
    assert dir(surveillance) == sorted(surveillance.__all__)
