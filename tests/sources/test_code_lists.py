"""Tables of codes: how they are written, stored, and matched in every kind of source."""

import json
import pickle
from dataclasses import replace

import pandas as pd
import pytest

from surveillance.cases.cleaning import clean
from surveillance.cases.records import Request
from surveillance.errors import InputError
from surveillance.protocol.code_tables import parse_codes
from surveillance.protocol.codes import label_of, written_codes
from surveillance.protocol.design import Design
from surveillance.reporting.monitor.protocol_words import question
from surveillance.settings.code_lists import ParsingContext
from surveillance.settings.configuration import load_configuration
from surveillance.settings.study import load_study
from surveillance.sources.codes import nearly_matching
from surveillance.sources.frames import FrameSource
from tests.cases.people import day, design_of, frames, person
from tests.sources.samples import source
from tests.support.databases import load_frames

# Record i is on day i.
RECORDS = [
    *[("I40.0", "1", 1), ("I40.1", "1", 2), ("I40.1", "2", None), ("i400", None, 1)],
    *[("I 401", "1", 1), ("Ｉ４０.9", "it's", 2), ("J10", "1", 1)],
]
MAIN = {"position": "1"}
LISTS = [
    ({"codes": "I40*", "except": "I40.0"}, [1, 2]),
    ({"codes": "I40*", "except": "I40.0", "match": "loose"}, [1, 2, 4, 5]),
    ({"codes": "i40.1", "match": "loose", "where": MAIN}, [1, 4]),
    ({"codes": "*", "where": {"Position": ["", "it's"]}}, [3, 5]),
    ({"codes": "*", "where": {**MAIN, "setting": 1}}, [0, 4, 6]),
    ({"codes": "*", "except": {"codes": "*", "where": {"setting": [1]}}}, [1, 2, 5]),
    (["J10", {"codes": "I40.1", "where": {"position": 2}}], [2, 6]),
    ({"codes": "I40*", "where": {"position": "1*"}}, []),
]


def coded_tables():
    tables = frames([person([0])])
    rows = [(1, code, day(on), *rest) for on, (code, *rest) in enumerate(RECORDS)]
    for name, when in (("events", "event_date"), ("exposures", "start_date")):
        tables[name] = pd.DataFrame(
            rows, columns=["person_id", "code", when, "position", "setting"]
        )
    return tables


def test_every_source_matches_alike(url):
    load_frames(coded_tables(), url, {"setting": "numeric"})
    everything = tuple(sorted({code for given, _ in LISTS for code in parse_codes(given)}))
    for opened in (FrameSource(coded_tables()), source(url=url)):
        shared = opened.read(Request(everything, everything))
        for given, days in LISTS:
            codes = parse_codes(given)
            request = Request(codes, codes)
            for records in (opened.read(request), shared.answer(request)):
                for found in (records.events.day, records.exposures.start):
                    assert (found - shared.events.day[0]).tolist() == days, given
            assert sum(opened.code_counts("events", codes).values()) == len(days)
            assert opened.population(request).people_with_outcome == bool(days)
        assert "write the values in where" in opened.code_warnings("events", codes)[0]
        with pytest.raises(InputError, match="no column 'positon'; did you mean 'position'"):
            opened.read(Request(parse_codes({"codes": "J10", "where": {"positon": 1}}), ("A",)))


def test_rules_in_series_censoring_and_prior_records(url):
    load_frames(coded_tables(), url)
    written = design_of(
        exposure={"codes": "I40.1", "series": {"codes": "I40*", "where": MAIN}},
        outcome={"codes": "I40*", "match": "loose"},
        censor_at={"codes": "*", "where": {"position": "it's"}},
        exclude_prior={"codes": "I40.1", "where": MAIN, "days": 2},
    )
    design = Design.parse(written, "design")
    for opened in (FrameSource(coded_tables()), source(url=url)):
        series = clean(opened.read(Request.of(design, day(4), day(9))), design, day(99))
        assert series.exposures["a"].dose.tolist() == [2, 3]
        assert (series.events.day - series.periods.start).tolist() == [0, 1, 4, 5]
        assert (series.periods.end - series.periods.start).tolist() == [5]
        assert series.attrition["event_records"] == 6


def test_a_prior_code_makes_no_case(url):
    load_frames(frames([person([9], priors=[1]), person(priors=[1]), person([9])]), url)
    design = Design.parse(design_of(exclude_prior={"codes": "P"}), "design")
    request = replace(Request.of(design, day(5), day(9)), outcome=("X",))
    records = source(url=url).read(request)
    assert (len(records.persons), len(clean(records, design, day(99)).events)) == (2, 1)


@pytest.mark.parametrize("given", [given for given, _ in LISTS])
def test_a_list_survives_being_stored_and_sent(given):
    codes = parse_codes(given)
    assert parse_codes(json.loads(json.dumps(written_codes(codes)))) == codes
    assert pickle.loads(pickle.dumps(codes)) == codes
    assert tuple(map(str, codes)) != codes


MONITOR = """
[source]
files = "."
{lists}
[[monitor]]
name = "m"
start = 2020-01-01
interval = "1 year"
window = "a.risk"
cusum = {{ relative_incidence = 2, threshold = 3 }}
negative_controls = [{codes}, "N"]
[monitor.design]
outcome = {codes}
exposure = [{{ name = "a", codes = "A", windows = [{{ name = "risk", from = 1, to = 9 }}] }}]
"""


def monitor(folder, codes, lists=""):
    (folder / "s.toml").write_text(MONITOR.format(codes=codes, lists=lists))
    return load_configuration(folder / "s.toml").monitor[0]


def test_the_protocol_holds_the_codes_and_no_label(tmp_path):
    (tmp_path / "list.csv").write_text("Term;ICD code\nOne; 007\nTwo;I40*\nNone;\n")
    lists = '[codes.heart]\nfile = "list.csv"\ncolumn = "icd_code"\nlabel = "Myocarditis"'
    named, plain = (
        monitor(tmp_path, '{ list = "heart" }', lists),
        monitor(tmp_path, '["I40*", "007"]'),
    )
    assert named.protocol() == plain.protocol()
    assert plain.protocol()["design"]["outcome"] == ["007", "I40*"]
    assert label_of(named.design.outcome) == "Myocarditis"
    monitor(tmp_path, '{ list = "heart" }', lists)
    configuration = load_configuration(tmp_path / "s.toml")
    assert question(configuration.labelled(plain)).startswith("Is Myocarditis more frequent")
    (tmp_path / "list.csv").write_text("icd_code\n007\n")
    assert "design.outcome" in " ".join(
        monitor(tmp_path, '{list="heart"}', lists).changes_from(named)
    )


@pytest.mark.parametrize(
    ("codes", "lists", "message"),
    [
        ('{ list = "hart" }', '[codes.heart]\ncodes = ["I"]', "did you mean 'heart'"),
        ('{ list = "a" }', '[codes.a]\nlist = "a"', "refers to itself"),
        ('{ codes = "I", exept = "J" }', "", "did you mean 'except'"),
        ('{ codes = "I", file = "x" }', "", "exactly one of"),
        ('{ codes = "I", match = "fuzzy" }', "", '"exact" or "loose"'),
        ('{ file = "none.csv" }', "", "none.csv does not exist"),
        ('{ file = "list.csv", column = "icd" }', "", "no column 'icd'"),
        ('{ file = "list.csv" }', "", r"row 3: '3.91149E\+16' is a code that a spreadsheet"),
        ('{ file = "set.json" }', "", 'needs a source with layout = "omop"'),
    ],
)
def test_mistakes(tmp_path, codes, lists, message):
    (tmp_path / "list.csv").write_text("code,term\n1,a\n3.91149E+16,b\n")
    (tmp_path / "set.json").write_text("{}")
    with pytest.raises(InputError, match=message):
        monitor(tmp_path, codes, lists)


def test_two_outcomes_may_be_kept_apart_by_their_rules():
    Design.parse(design_of(outcome={"codes": "I*", "except": "I4*"}, second_outcome="I40"), "")
    with pytest.raises(InputError, match="both match"):
        loose = {"codes": "i4.0", "match": "loose"}
        Design.parse(design_of(outcome=loose, second_outcome="I40"), "design")


def test_an_atlas_concept_set(url, tmp_path):
    def item(concept, *flags):
        return {"concept": {"CONCEPT_ID": concept}, **dict.fromkeys(flags, True)}

    below, out = "includeDescendants", "isExcluded"
    items = [item(10, below), item(20), item(11, out), item(13, out, below)]
    (tmp_path / "set.json").write_text(json.dumps({"items": items}))
    (tmp_path / "study.toml").write_text(
        f'[source]\nurl = "{url}"\nlayout = "omop"\n'
        "[source.queries]\n"
        + "".join(f'{name} = "SELECT * FROM {name}"\n' for name in coded_tables())
        + '[design]\noutcome = { file = "set.json" }\n'
        'exposure = [{ name = "a", codes = 1, windows = [{ name = "r", from = 1, to = 9 }] }]'
    )
    pairs = [(10, 11), (10, 12), (10, 13), (10, 14), (11, 12), (13, 14), (20, 21)]
    tables = coded_tables()
    tables["events"]["code"] = [10, 11, 12, 13, 14, 20, 21]
    tables["concept_ancestor"] = pd.DataFrame(
        pairs, columns=["ancestor_concept_id", "descendant_concept_id"]
    )
    load_frames(tables, url)
    study = load_study(tmp_path / "study.toml")
    stored = Design.parse(study.design.written(), "design")
    records = source(url=url, layout="omop", queries=study.source.queries).read(Request.of(stored))
    assert [records.event_codes.codes[at] for at in records.events.code] == ["10", "12", "20"]
    (tmp_path / "set.json").write_text(json.dumps({"items": [item(10, "includeMapped")]}))
    with pytest.raises(InputError, match="includeMapped, which is not followed"):
        load_study(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("codes", "near"),
    [
        ("G61.0", ["G610", "g61.0"]),
        ("G61.*", ["G610", "g61.0"]),
        ({"codes": "G61.0", "match": "loose"}, []),
        ({"codes": "G61.*", "except": "G61.0"}, []),
        ("G08", ["G08.X", "G08X"]),
        ("0780", ["780"]),
        ("250.10", ["250.1"]),
        ("39114911000001105", ["3.91149E+16", "39114911000001100"]),
        ("0*", []),
    ],
)
def test_near_matches(codes, near):
    present = (
        "G61.0 G610 g61.0 G61.1 G08X G08.X G081 780 250.1 3.91149E+16 39114911000001100 3.9115E+17"
    )
    assert nearly_matching(parse_codes(codes), present.split()) == near


def test_a_rare_outcome_is_told_from_a_mistake_and_a_long_list_gets_one_line():
    opened = FrameSource(coded_tables())
    rare, mistaken = opened.code_warnings("events", ["G61.0", "myocarditis"])
    assert "no events yet" in rare and "no events yet" not in mistaken
    [line] = opened.code_warnings("events", ["J10", *(f"Z{n}" for n in range(50))])
    assert line.startswith("50 of a list's 51 codes match nothing in events")


def test_rows_of_a_long_list_and_of_an_atlas_export(tmp_path):
    def codes(text, **keys):
        (tmp_path / "codes.csv").write_text(text)
        library = ParsingContext(tmp_path, {"source": {"layout": "omop"}})
        return parse_codes({"file": "codes.csv", **keys}, library)

    listed = "outcome,system,code\nGBS,ICD10,G61.0\nGBS,ICD9,357.0\nITP,ICD10,D69.3\n"
    assert codes(listed, rows={"outcome": "GBS", "system": ["ICD10"]}) == ("G61.0",)
    with pytest.raises(ValueError, match="has outcome = 'GSB'"):
        codes(listed, rows={"outcome": ["GSB", "ITP"]})
    with pytest.raises(ValueError, match="no codes in its column code, in those rows"):
        codes(listed, rows={"outcome": "ITP", "system": "ICD9"})

    export = "Concept Set ID,Concept ID,Exclude,Descendants\n1,10,false,true\n1,12,TRUE,false\n"
    wanted = parse_codes({"codes": 10, "except": {"codes": 12, "descendants": False}})
    assert codes(export) == codes(export + "2,9,0,0\n", rows={"Concept Set ID": 1}) == wanted
    with pytest.raises(ValueError, match="several concept sets"):
        codes(export + "2,9,0,0\n")
    with pytest.raises(ValueError, match="row 4: Exclude must be true or false"):
        codes(export + "1,9,maybe,0\n")
