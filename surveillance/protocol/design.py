"""A design: the outcome, the exposures, who is observed when, and the time adjustment."""

import re
from typing import Any, Self

from pydantic import model_validator

from surveillance.protocol import conflicts
from surveillance.protocol.codes import shared_code
from surveillance.protocol.design_keys import DesignKeys
from surveillance.protocol.limits import MAX_PARAMETERS
from surveillance.protocol.other_records import CodedTable
from surveillance.protocol.questions import AGE_IF_ANY
from surveillance.protocol.spec import repeated, suggestion
from surveillance.protocol.windows import Exposure, Window


class Design(DesignKeys):
    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if name := repeated(exposure.name for exposure in self.exposure):
            raise ValueError(f"two exposures are named {name!r}; give each its own name")
        if found := list(dict.fromkeys(conflicts.conflicts(self))):
            raise ValueError(". Also: ".join(found))
        for low, high in (
            ("min_age_days", "max_age_days"),
            ("min_age_years", "max_age_years"),
            ("study_start", "study_end"),
        ):
            bounds = getattr(self, low), getattr(self, high)
            if None not in bounds and bounds[0] > bounds[1]:
                raise ValueError(f"{low} is after {high}, so nobody is observed")
        parameters = len(self.windows) + len(self.age_cuts_days) + len(self.age_cuts_years)
        if parameters > MAX_PARAMETERS:
            raise ValueError(
                f"{parameters:,} windows and age groups exceed the limit of "
                f"{MAX_PARAMETERS:,} parameters; use wider groups"
            )
        return self

    @model_validator(mode="after")
    def _control_windows_fit_the_kind(self) -> Self:
        controls = [window.control for window in self.windows]
        has_control_windows = self.kind in ("scri", "concurrent")
        if has_control_windows and (all(controls) or not any(controls)):
            raise ValueError(
                f'kind = "{self.kind}" needs a window with control = true and one without'
            )
        if self.kind == "sccs" and any(controls):
            raise ValueError(
                'control = true needs kind = "scri"; in an SCCS, days in no window are the control'
            )
        if not has_control_windows and any(controls):
            raise ValueError(f'kind = "{self.kind}" sets its own control periods; remove control')
        return self

    @model_validator(mode="after")
    def _questions_have_answers(self) -> Self:
        for names in self.compare:
            if len(set(names)) < max(2, len(names)):
                raise ValueError(
                    "each list in compare names two or more different estimates, like "
                    'compare = [["mmr.early", "mmr.late"]]'
                )
            for name in names:
                self.find_window(name)
            if len({(e.amount, e.per) for e, _ in map(self.find_window, names)}) > 1:
                raise ValueError(f"compare: {', '.join(names)} are not in the same units")
        if code := shared_code(self.outcome, self.second_outcome or ()):
            raise ValueError(
                f"outcome and second_outcome both match {code!r}; "
                "the ratio needs outcomes with no event in common"
            )
        return self

    @model_validator(mode="after")
    def _terms_exist(self) -> Self:
        for names in self.no_effect:
            for name in names:
                self._owner("no_effect", name, splines=True)
        for pair in self.interactions:
            first, second = (self._owner("interactions", name, splines=False) for name in pair)
            if first == second:
                raise ValueError(
                    f"interactions: {pair[0]!r} and {pair[1]!r} never both vary on one day; pair "
                    "an exposure with another exposure, or with age, season or calendar"
                )
        if self.risk_curve and self.exposure_named(self.risk_curve.exposure).amount:
            raise ValueError("risk_curve needs an exposure without strength or measurement")
        return self

    def _owner(self, key: str, name: str, splines: bool) -> Exposure | None:
        """Return the exposure that a name belongs to, or None for a time term with parameters."""
        known: dict[str, Exposure | None] = {
            setting.partition("_")[0]: None
            for setting in conflicts.TIME_KEYS
            if getattr(self, setting) and self.kind != "concurrent"
            if splines or "spline" not in setting
        }
        for each in self.exposure:
            known |= dict.fromkeys(
                [each.name, *map(each.estimate_name, each.estimated_windows)], each
            )
        if name in known:
            return known[name]
        if name in ("age", "season", "calendar"):
            wanted = "groups or a spline" if splines else "groups"
            raise ValueError(f"{key}: {name!r} needs a design that estimates {name} by {wanted}")
        if ".dose" in name:
            return self.find_window(name)[0]
        raise ValueError(f"{key}: the design has no term {name!r}; {suggestion(name, known)}")

    def exposure_named(self, name: str | None) -> Exposure:
        """Return the exposure of this name, or the first if none is given."""
        names = [exposure.name for exposure in self.exposure]
        if name is not None and name not in names:
            raise ValueError(f"the design has no exposure {name!r}; {suggestion(name, names)}")
        return self.exposure[names.index(name) if name else 0]

    def variant(self, **keys: Any) -> "Design":
        """Return a validated copy with these keys, as a user writes them.

        None restores a default.
        """
        written = {**self.written(), **keys}
        return Design.parse({k: v for k, v in written.items() if v is not None}, "design")

    @property
    def outcome_codes(self) -> tuple[str, ...]:
        """The codes of the outcome, and of any second one."""
        return tuple(sorted({*self.outcome, *(self.second_outcome or ())}))

    @property
    def exposure_codes(self) -> tuple[str, ...]:
        """The exposure codes to read: of the exposures, their series and other keys."""
        return tuple(sorted({code for codes in self.exposure_lists for code in codes}))

    @property
    def other_event_codes(self) -> tuple[str, ...]:
        """The event codes that are read for the cases, but make nobody a case."""
        return tuple(sorted({code for codes in self._other_lists("events") for code in codes}))

    @property
    def event_lists(self) -> list[tuple[str, ...]]:
        """Every list of codes that is looked for in `events`."""
        lists = self.outcome, self.second_outcome, *self._other_lists("events")
        return [codes for codes in lists if codes]

    @property
    def exposure_lists(self) -> list[tuple[str, ...]]:
        lists = [codes for each in self.exposure for codes in (each.codes, each.series)]
        return [c for c in dict.fromkeys((*lists, *self._other_lists("exposures"))) if c]

    def _other_lists(self, table: CodedTable) -> list[tuple[str, ...]]:
        prior = self.exclude_prior.codes if self.exclude_prior else None
        named = (each for each in (self.require, *self.covered_days) if each)
        lists = [prior if table == "events" else self.censor_at]
        lists += [each.codes for each in named if each.table == table]
        return [codes for codes in lists if codes]

    @property
    def attributes(self) -> tuple[str, ...]:
        """The columns of `persons`, beyond birth and death, that the design reads."""
        names = {*self.match, *(name for name, _ in self.subgroup)}
        if isinstance(self.effect_modifier, str):
            names.add(AGE_IF_ANY if self.effect_modifier == "age" else self.effect_modifier)
        return tuple(sorted(names))

    @property
    def adjusts_for_age(self) -> bool:
        keys = *conflicts.AGE_KEYS, "baseline_rates"
        return self.model == "semiparametric" or any(getattr(self, key) for key in keys)

    @property
    def days_before_exposure(self) -> int:
        """The furthest that a window, or the days that a record covers, reach before its start."""
        edges = [each.first for each in self.windows] + [each.first for each in self.covered_days]
        return max(0, *(-edge.offset for edge in edges))

    @property
    def days_to_confirm(self) -> int:
        """How long after an event the record that `require` asks for may come."""
        return max(0, self.require.last) if self.require else 0

    def for_outcome(self, codes: tuple[str, ...]) -> "Design":
        """Return the design for another outcome, without this outcome's `require`."""
        return self.model_copy(update={"outcome": codes, "require": None})

    def find_window(self, estimate: str) -> tuple[Exposure, Window]:
        """Return the exposure and window of an estimate, such as `dtp.risk.dose2`."""
        names = []
        for exposure in self.exposure:
            for window in exposure.estimated_windows:
                doses = "|".join(map(str, window.doses)) or r"[1-9]\d*"
                suffix = rf"\.dose({doses})" if exposure.by_dose else ""
                if re.fullmatch(re.escape(exposure.estimate_name(window)) + suffix, estimate):
                    return exposure, window
                names.append(exposure.first_estimate(window))
        raise ValueError(
            f"window {estimate!r} is not an estimate of the design; {suggestion(estimate, names)}"
        )

    def refusal_as_monitor(self, cumulative: bool = False) -> str | None:
        """Say why a monitor cannot use this design, and what to use instead; None if it can."""
        return conflicts.refusal_as_monitor(self, cumulative)
