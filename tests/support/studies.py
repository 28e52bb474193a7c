"""Study files written from dictionaries, and the inputs in ../shared/estimators."""

import pytest

from tests.support.command import surveil
from tests.support.reference import CASES
from tests.support.site import toml

ESTIMATORS = CASES.parent / "estimators"
FAULTS = ESTIMATORS / "faults"

needs_estimators = pytest.mark.skipif(
    not ESTIMATORS.is_dir(), reason="../shared/estimators is absent"
)


def written(folder, source, design):
    path = folder / "study.toml"
    path.write_text(f"source = {toml(source)}\ndesign = {toml(design)}\n")
    return path


def in_files(folder, tables, design):
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return written(folder, {"files": "."}, design)


def one_table(file, **columns):
    return {"files": str(ESTIMATORS / file), "layout": "one-table", "one_table": columns}


def fit_json(study):
    return surveil("fit", study, "--json").json()
