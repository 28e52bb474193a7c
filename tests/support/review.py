"""Reviewers, programmes and chart review for a `Site`."""

import pandas as pd
from werkzeug.security import generate_password_hash

from tests.support.site import population

PASSWORD = "correct horse battery"
# Weak, so that tests need not wait for it.
REVIEWER = {
    "user": "first",
    "name": "First Reviewer",
    "password_hash": generate_password_hash(PASSWORD, "pbkdf2:sha256:10"),
}


def two_brands():
    """`population`, with a sex for everyone and a second brand for a third of them."""
    tables = population()
    number = tables["persons"].index
    tables["persons"]["sex"] = ["M" if n % 4 < 2 else "F" for n in number]
    tables["exposures"]["code"] = ["WREN" if n % 3 == 0 else "LARK" for n in number]
    return tables


def programme(**keys):
    return {
        "name": "autumn",
        "start": "2019-01-01",
        "interval": "1 year",
        "lag_days": 10,
        "window": "risk",
        "windows": [{"name": "risk", "from": 1, "to": 28}],
        "cusum": {"relative_incidence": 3, "threshold": 7.5},
        "design": {"study_end": "2021-12-31"},
        "exposures": {"lark": {"codes": ["LARK"]}, "wren": {"codes": ["WREN"]}},
        "outcomes": {"harm": {"outcome": ["HARM"]}, "safe": {"outcome": ["SAFE"]}},
        "subgroups": {"all": {}, "young-men": {"subgroup": {"sex": "M"}, "max_age_years": 20}},
        **keys,
    }


def listed_cases(site, name="cases.csv"):
    site.json("signal", "cases", 1, "-o", site.folder / name, "--by", "operator")
    return pd.read_csv(site.folder / name, dtype=str, keep_default_na=False)


def send_back(site, cases, *flags):
    cases.to_csv(path := site.folder / "reviewed.csv", index=False)
    return site.run("signal", "dossier", 1, "--cases", path, "--by", "operator", "--json", *flags)


def review_cases(site):
    """Refutes every tenth case of signal 1."""
    cases = listed_cases(site, "again.csv")
    (site.folder / "again.csv").unlink()
    cases["confirmed"] = ["yes" if row % 10 else "no" for row in cases.index]
    return send_back(site, cases).json()


def sign_in(page, user="first"):
    page.get_by_role("link", name="Sign in to review").click()
    page.get_by_label("User").fill(user)
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Sign in")


def press(page, button, why=None):
    if why:
        page.get_by_label("Reason or comment").fill(why)
    with page.expect_navigation() as navigation:
        page.get_by_role("button", name=button).click()
    return navigation.value.status
