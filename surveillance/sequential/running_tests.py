"""Carry a monitor's tests from look to look."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from surveillance.sequential.cusum import cusum_step
from surveillance.sequential.maxsprt import MaxSprtRun
from surveillance.sequential.score_maxsprt import Likelihoods, ScoreMaxSprt
from surveillance.sequential.score_spending import Barrier
from surveillance.sequential.shared_evidence import AnyEvidence, SharedEvidence
from surveillance.sequential.sizing import sized
from surveillance.sequential.sprt import sprt_step
from surveillance.sequential.steps import Boundaries, Step, has_ended

STEP_RULES = {"sprt": sprt_step, "cusum": cusum_step}

# What is stored with a look, as JSON, so that the next need not fit this one again.
Notes = dict[str, Any]


class RunningTests:
    """The tests of one monitor. Resumed, they take the same steps as unbroken ones."""

    def __init__(
        self,
        boundaries: Mapping[str, Boundaries],
        last_steps: Mapping[str, Step] | None = None,
        earlier: Callable[[], Iterable[AnyEvidence]] = tuple,
        earlier_notes: Callable[[], Sequence[Notes]] = tuple,
        cumulative: bool = False,
    ) -> None:
        """To resume, give each test's last step, and ways to load the earlier looks in order."""
        self._boundaries = {test: dict(rule) for test, rule in boundaries.items()}
        self._cumulative = cumulative
        self._last = dict(last_steps or {})
        self._earlier, self._earlier_notes = earlier, earlier_notes
        self.notes: Notes = {}  # of the latest look

    def advance(
        self, evidence: AnyEvidence, standing: Likelihoods | None = None
    ) -> dict[str, Step]:
        """Advance every test that is still running, and return its step."""
        steps, self.notes = {}, {}
        for test, boundaries in self._boundaries.items():
            previous = self._last.get(test)
            if has_ended(test, previous.decision if previous else None):
                continue
            if test == "maxsprt":
                steps[test] = self._maxsprt_step(previous, evidence, standing)
            else:
                increment = self._increment(test, evidence.log_ratio(boundaries["log_ri"]))
                steps[test] = STEP_RULES[test](boundaries, previous, increment)
        self._last.update(steps)
        return steps

    def _increment(self, test: str, log_ratio: float) -> float:
        if not self._cumulative:
            return log_ratio
        self.notes.setdefault("log_ratios", {})[test] = log_ratio
        before, self._log_ratios[test] = self._log_ratios.get(test, 0.0), log_ratio
        return log_ratio - before

    @cached_property
    def _log_ratios(self) -> dict[str, float]:
        return dict(self._earlier_notes()[-1]["log_ratios"]) if self._last else {}

    def _maxsprt_step(
        self, previous: Step | None, evidence: AnyEvidence, standing: Likelihoods | None
    ) -> Step:
        if isinstance(evidence, SharedEvidence):
            self._size_at_hub(evidence)
        if isinstance(self._maxsprt, MaxSprtRun):
            return self._maxsprt.step(previous, evidence)
        assert standing
        step, barrier = self._maxsprt.step(previous, evidence, standing)
        if barrier:
            self.notes["barrier"] = barrier._asdict()
        return step

    def _size_at_hub(self, evidence: SharedEvidence) -> None:
        """Size the test for good, by the first sites to report. Each look notes the size."""
        rule = self._boundaries["maxsprt"]
        if "planned_days" not in rule:
            return
        if "past" not in rule and "maxsprt" in self._last:
            rule |= next((n["size"] for n in self._earlier_notes() if "size" in n), {})
        if "past" not in rule and evidence.past:
            rule |= sized(rule, evidence.past)
        if "past" in rule:
            self.notes["size"] = {key: rule[key] for key in ("max_expected", "past")}

    @cached_property
    def _maxsprt(self) -> MaxSprtRun | ScoreMaxSprt:
        rule, resumed = self._boundaries["maxsprt"], "maxsprt" in self._last
        looks = self._earlier() if resumed and not self._cumulative else ()
        if self._cumulative or rule.get("systematic_error"):
            notes = self._earlier_notes() if resumed else ()
            barriers = (Barrier(**noted["barrier"]) for noted in notes if "barrier" in noted)
            return ScoreMaxSprt(rule, barriers, None if self._cumulative else looks)
        run = MaxSprtRun(rule)
        for evidence in looks:
            run.take_in(evidence)
        return run
