from docs.reference_tables import DOCS, MARKED, outdated_pages, tables


def test_the_reference_has_every_table_as_the_code_has_it():
    marks = {mark[2] for page in DOCS.rglob("*.md") for mark in MARKED.finditer(page.read_text())}
    assert marks == {"commands", *tables()}
    assert list(outdated_pages()) == [], "run `make docs`"
