"""What a look says about the tested window, in numbers alone: all that a site shares with a hub.

Each part of it adds up over independent looks, whether of one site or of several.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np

from surveillance.cases.days import Floats
from surveillance.errors import StoreError
from surveillance.likelihood.curve import Curve
from surveillance.sequential.evidence import Curves, Evidence
from surveillance.sequential.null_counts import null_counts_of
from surveillance.sequential.pooled_profile import PooledProfile, fine_points, with_straight_tail
from surveillance.sequential.randomness import stream
from surveillance.sequential.sizing import PastRate
from surveillance.sequential.steps import Boundaries

_DECIMALS = 10
_LEAST_CHANCE = 1e-16


@dataclass(frozen=True)
class SharedEvidence:
    """A look's evidence as numbers, usable wherever an `Evidence` is."""

    cases: int = 0
    event_count: int = 0
    events_in_window: int = 0
    expected_in_window: float = 0.0
    log_ratios: Mapping[str, float] = field(default_factory=dict)  # by `_alternative`
    profile: Curve = field(default_factory=Curve.flat)
    adjusted: Curve = field(default_factory=Curve.flat)
    controls: Sequence[Curve] = ()
    # For a MaxSPRT: the profile at its finer knots, and the distribution of each independent count.
    fine_profile: Floats | None = None
    null_distributions: Sequence[Floats] = ()
    past: PastRate | None = None  # for a MaxSPRT that is sized from it

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        look: int,
        cases: int,
        boundaries: Mapping[str, Boundaries],
        controls: Iterable[Sequence[Any]] = (),
        cumulative: bool = False,
    ) -> Self:
        """Summarise a look for every test, as one that ended at a site may go on at the hub."""
        sought = {test["log_ri"] for test in boundaries.values() if "log_ri" in test}
        fine, distributions = None, []
        if (rule := boundaries.get("maxsprt")) and evidence.profile is not None:
            fine = fine_points(evidence)
            if not (cumulative or rule.get("systematic_error")):
                distributions = [
                    null_counts_of(evidence, stream(rule["seed"], look), rule["simulations"])
                ]
        return cls(
            cases,
            evidence.event_count,
            evidence.events_in_window,
            evidence.expected_in_window,
            {_alternative(log_ri): evidence.log_ratio(log_ri) for log_ri in sorted(sought)},
            *evidence.curves(),
            [Curve(np.array(knots)) for knots in controls],
            fine,
            distributions,
            PastRate(**rule["past"]) if rule and "past" in rule else None,
        )

    def __add__(self, other: "SharedEvidence") -> "SharedEvidence":
        fine = [one for one in (self.fine_profile, other.fine_profile) if one is not None]
        controls = self.controls or other.controls
        if self.controls and other.controls:
            controls = [a + b for a, b in zip(self.controls, other.controls, strict=True)]
        past = self.past or other.past
        if self.past and other.past:
            past = PastRate(*map(add, self.past, other.past))
        return SharedEvidence(
            self.cases + other.cases,
            self.event_count + other.event_count,
            self.events_in_window + other.events_in_window,
            self.expected_in_window + other.expected_in_window,
            {
                key: self.log_ratios.get(key, 0.0) + other.log_ratios.get(key, 0.0)
                for key in {**self.log_ratios, **other.log_ratios}
            },
            self.profile + other.profile,
            self.adjusted + other.adjusted,
            controls,
            reduce(np.add, map(with_straight_tail, fine)) if fine else None,
            [*self.null_distributions, *other.null_distributions],
            past,
        )

    def log_ratio(self, log_ri: float) -> float:
        key = _alternative(log_ri)
        if self.event_count and key not in self.log_ratios:
            raise StoreError(f"the sites sent no likelihood ratio at a relative incidence of {key}")
        return self.log_ratios.get(key, 0.0)

    def curves(self, stands_alone: bool = False) -> Curves:
        return Curves(self.profile, self.adjusted)

    def highest_log_ratio(self, near: float) -> float:
        pooled = PooledProfile()
        add_profile(pooled, self)
        return pooled.maximum()

    def null_counts(self) -> Floats:
        return reduce(np.convolve, self.null_distributions, np.ones(1))

    def written(self) -> dict[str, Any]:
        """Return it as JSON, without the empty parts."""
        content: dict[str, Any] = {
            "cases": self.cases,
            "events": self.event_count,
            "events_in_window": self.events_in_window,
            "expected_in_window": _rounded(self.expected_in_window),
            "log_ratios": {key: _rounded(value) for key, value in self.log_ratios.items()},
        }
        if self.profile.knots.any():
            content["profile"] = _rounded(self.profile.knots)
        if (self.adjusted.knots != self.profile.knots).any():
            content["adjusted_profile"] = _rounded(self.adjusted.knots)
        if self.controls:
            content["negative_controls"] = [_rounded(curve.knots) for curve in self.controls]
        if self.fine_profile is not None:
            content["fine_profile"] = _rounded(self.fine_profile)
        if self.past:
            content["past"] = self.past._asdict()
        if self.null_distributions:
            distribution = self.null_counts()
            first, last = np.flatnonzero(distribution > _LEAST_CHANCE)[[0, -1]].tolist()
            chances = [float(f"{chance:.12g}") for chance in distribution[first : last + 1]]
            content["null_counts"] = {"from": first, "chances": chances}
        return content

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> Self:
        def curve(key: str, otherwise: Curve) -> Curve:
            return Curve(np.array(content[key], float)) if key in content else otherwise

        profile, distribution = curve("profile", Curve.flat()), content.get("null_counts")
        return cls(
            content["cases"],
            content["events"],
            content["events_in_window"],
            content["expected_in_window"],
            content["log_ratios"],
            profile,
            curve("adjusted_profile", profile),
            [Curve(np.array(knots, float)) for knots in content.get("negative_controls", ())],
            np.array(content["fine_profile"], float) if "fine_profile" in content else None,
            [np.append(np.zeros(distribution["from"]), distribution["chances"])]
            if distribution
            else [],
            PastRate(**content["past"]) if content.get("past") else None,
        )


AnyEvidence = Evidence | SharedEvidence


def add_profile(pooled: PooledProfile, evidence: AnyEvidence) -> None:
    if isinstance(evidence, Evidence):
        pooled.add(evidence)
    elif evidence.fine_profile is not None:
        pooled.add_points(evidence.fine_profile)


def _alternative(log_ri: float) -> str:
    return f"{math.exp(log_ri):.10g}"


def _rounded(values: float | Floats) -> Any:
    return (np.round(values, _DECIMALS) + 0.0).tolist()
