"""The sections of a study's result that answer its further questions."""

import math
from collections.abc import Iterator, Sequence

from surveillance.diagnostics.curve_words import curve_sentences
from surveillance.diagnostics.result import p_value
from surveillance.likelihood.results import Comparison, Fit
from surveillance.reporting import numbers
from surveillance.reporting.fit.estimates import in_reading_order, with_interval
from surveillance.reporting.sections import Section

_CURVE_ROWS = 12
_TEST_HEADERS = ("Test", "χ²>", "df>", "p>")


def _tests(tests: Sequence[Comparison], between: str) -> list[list[str]]:
    return [
        [
            between.join(each.estimates),
            "Wald" if each.test == "wald" else "Likelihood ratio",
            numbers.statistic(each.statistic),
            str(each.df),
            "<0.001" if each.p < 0.001 else f"{each.p:.3f}",
        ]
        for each in tests
        if each.df
    ]


def hypothesis_sections(fit: Fit) -> Iterator[Section]:
    equal = _tests(fit.comparisons, " = ")
    yield Section("Tests of equal effects", ["Hypothesis", *_TEST_HEADERS], equal)
    none = _tests((*fit.no_effect, *(fit.interactions.tests if fit.interactions else ())), ", ")
    yield Section("Tests of no effect", ["Terms", *_TEST_HEADERS], none)


def interaction_section(fit: Fit) -> Section:
    if not (model := fit.interactions):
        return Section("")
    rows = [
        [f"{name} alone", "", with_interval(each.ri, each.interval), ""]
        for name, each in model.alone.items()
        if any(f":{name}:" in f":{product}:" for product in model.ratios)
    ]
    for name, ratio in model.ratios.items():
        both = model.together.get(name)
        shown = with_interval(both.ri, both.interval) if both else "–"
        rows.append([name, f"{ratio.events:,}", shown, with_interval(ratio.ri, ratio.interval)])
    headers = ["Term", "Events>", "RI (95% CI)>", "Ratio (95% CI)>"]
    meaning = (
        "Alone: without the other exposure, or in the first group of age or time. A ratio of 1 "
        "means that the two effects just multiply."
    )
    return Section("Interactions, in a model of their own", headers, rows, [meaning])


def curve_section(fit: Fit) -> Section:
    if not (curve := fit.risk_curve):
        return Section("")
    every = math.ceil(len(curve.day) / _CURVE_ROWS)
    rows = [
        [f"{day:g}".replace("-", "−"), numbers.ratio(ri), numbers.interval(low, high)]
        for day, ri, low, high in zip(curve.day, curve.ri, curve.low, curve.high, strict=True)
    ]
    title = f"Smooth risk curve of {curve.exposure} ({curve.effective_df:.1f} effective parameters)"
    return Section(title, ["Day>", "RI>", "95% band>"], rows[::every], curve_sentences(curve))


def ratio_section(fit: Fit) -> Section:
    rows = [
        [name, with_interval(each.ri, each.ci), numbers.interval(*each.robust_ci)]
        for name, each in in_reading_order(fit.outcome_ratios).items()
    ]
    headers, lines = ["Window", "Ratio (95% CI)>", "95% CI, robust>"], []
    if not (test := fit.independence):
        headers, rows = headers[:2], [row[:2] for row in rows]
    elif math.isnan(test.p):
        lines = ["No case has both outcomes where it could tell, so independence is not tested."]
    else:
        cases, z = numbers.counted(test.cases_with_both, "case"), numbers.statistic(test.z)
        p = p_value(test.p)
        lines = [f"Test that the outcomes are independent, on {cases} with both: z = {z}, {p}."]
    return Section("First outcome against the second", headers, rows, lines)
