from docs.reference_tables import DOCS, MARKED, outdated_pages, tables
from tests.support.command import surveil


def test_the_reference_has_every_table_as_the_code_has_it():
    marks = {mark[2] for page in DOCS.rglob("*.md") for mark in MARKED.finditer(page.read_text())}
    assert marks == {"commands", *tables()}
    assert list(outdated_pages()) == [], "run `make docs`"


def test_help_shows_the_names_of_tables():
    assert "[[web.reviewer]]" in surveil("--help").out
    assert "[export]" in surveil("export", "--help").out
