"""The smooth risk curve of a dossier."""

from dataclasses import asdict
from typing import Any

from surveillance.diagnostics.coverage import day_range
from surveillance.diagnostics.curve_words import curve_sentences
from surveillance.diagnostics.result import NoAnswerError
from surveillance.diagnostics.subject import Subject
from surveillance.likelihood.results import RiskCurve
from surveillance.protocol.questions import CurveRange
from surveillance.protocol.windows import Exposure, Window
from surveillance.studies.risk_curve import fit_risk_curve


def risk_curve(
    subject: Subject, exposure: Exposure, tested: Window, fitted: RiskCurve | None
) -> dict[str, Any]:
    """Fit the tested exposure's risk curve, unless the study has `fitted` its own."""
    design, asked = subject.design, CurveRange(exposure=exposure.name)
    curve = fitted or fit_risk_curve(
        subject.series, subject.standard, asked, tested.doses, subject.weigh
    )
    if isinstance(curve, str):
        raise NoAnswerError(curve)
    sentences = curve_sentences(curve)
    if (design.kind, design.model) != ("sccs", "standard"):
        sentences.append(
            "The curve is that of a standard SCCS on all observed days, so it is open to biases "
            "that the main analysis may avoid."
        )
    first, last = day_range(tested, subject.duration(exposure))
    first, last = max(first, curve.first_day), min(last, curve.last_day)
    held = [first, last] if curve.exposure == exposure.name and first <= last else []
    return {**asdict(curve), "tested_days": held, "sentences": sentences}
