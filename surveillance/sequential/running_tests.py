"""Carry a monitor's tests from look to look."""

from collections.abc import Callable, Iterable, Mapping

from surveillance.sequential.cusum import cusum_step
from surveillance.sequential.evidence import Evidence
from surveillance.sequential.maxsprt import MaxSprtRun
from surveillance.sequential.sprt import sprt_step
from surveillance.sequential.steps import Boundaries, Step, has_ended

STEP_RULES = {"sprt": sprt_step, "cusum": cusum_step}


class RunningTests:
    """The tests of one monitor. A resumed series takes the same steps as an unbroken one."""

    def __init__(
        self,
        boundaries: Mapping[str, Boundaries],
        last_steps: Mapping[str, Step] | None = None,
        earlier: Callable[[], Iterable[Evidence]] = tuple,
    ) -> None:
        """To resume, give each test's last step, and a way to load the earlier looks in order."""
        self._boundaries = boundaries
        self._last = dict(last_steps or {})
        self._earlier = earlier
        self._maxsprt: MaxSprtRun | None = None

    def advance(self, evidence: Evidence) -> dict[str, Step]:
        """The step of every test that is still running."""
        steps = {}
        for test, boundaries in self._boundaries.items():
            previous = self._last.get(test)
            if has_ended(test, previous.decision if previous else None):
                continue
            if test == "maxsprt":
                steps[test] = self._resumed_maxsprt().step(previous, evidence)
            else:
                increment = evidence.log_ratio(boundaries["log_ri"])
                steps[test] = STEP_RULES[test](boundaries, previous, increment)
        self._last.update(steps)
        return steps

    def _resumed_maxsprt(self) -> MaxSprtRun:
        if self._maxsprt is None:
            run = MaxSprtRun(self._boundaries["maxsprt"])
            for evidence in self._earlier() if "maxsprt" in self._last else ():
                run.take_in(evidence)
            self._maxsprt = run
        return self._maxsprt
