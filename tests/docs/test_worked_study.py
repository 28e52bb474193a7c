"""The two-dose study in the docs runs as written, and gives the figures printed there."""

import re
from pathlib import Path

from tests.support.command import surveil

PAGE = Path(__file__).parents[2] / "docs/how-to/several-doses.md"


def test_two_doses_of_two_brands(tmp_path, monkeypatch):
    page = PAGE.read_text()
    script, study, _ = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(script, {})
    Path("study.toml").write_text(study)
    estimates = surveil("fit", "study.toml", "--json").json()["estimates"]
    assert len(estimates) == 4
    for name, found in estimates.items():
        low, high = found["ci"]
        assert low < (3 if name == "lark.risk.dose2" else 1) < high
        assert (
            f"| `{name}` | {found['events']} | {found['ri']:.2f} ({low:.2f} to {high:.2f}) |"
            in page
        )
