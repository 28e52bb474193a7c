import re

from docs.navigation import README, on_config
from docs.reference_tables import DOCS, MARKED, outdated_pages, tables
from surveillance.settings.configuration import load_configuration
from tests.support.command import surveil


def test_the_reference_has_every_table_as_the_code_has_it():
    marks = [mark[2] for page in DOCS.rglob("*.md") for mark in MARKED.finditer(page.read_text())]
    named = {name.rpartition(".")[2] for name in " ".join(marks).split()}
    assert named == {"commands", "files", "python", *tables()}
    assert list(outdated_pages()) == [], "run `make docs`"


def test_the_readme_lists_every_page_once():
    on_config(config := {})
    entries = [entry for topic in config["nav"] for listed in topic.values() for entry in listed]
    listed = [DOCS / path for entry in entries for path in entry.values()]
    assert sorted(listed) == sorted(DOCS.rglob("*.md"))


def test_the_readme_has_a_whole_configuration(tmp_path):
    [example] = re.findall(r"```toml\n(.*?)```", README.read_text(), re.DOTALL)
    (tmp_path / "surveillance.toml").write_text(example)
    [monitor] = load_configuration(tmp_path / "surveillance.toml").monitor
    assert monitor.is_cumulative and monitor.maxsprt and monitor.planned_doses == 300_000


def test_help_shows_the_names_of_tables():
    assert "[[web.reviewer]]" in surveil("--help").out
    assert "[export]" in surveil("export", "--help").out
