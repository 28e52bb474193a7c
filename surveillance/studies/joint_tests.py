"""Tests that several terms all have no effect."""

from collections.abc import Sequence
from dataclasses import replace

from surveillance.likelihood.results import Comparison
from surveillance.likelihood.solution import Solution
from surveillance.protocol.design import Design


def joint_test(solution: Solution, names: Sequence[str], indices: Sequence[int]) -> Comparison:
    """Test that these parameters are all 0, under the names that the user wrote."""
    return replace(solution.test_zero(list(dict.fromkeys(indices))), estimates=tuple(names))


def no_effect_tests(solution: Solution, design: Design) -> tuple[Comparison, ...]:
    return tuple(
        joint_test(solution, names, [at for name in names for at in solution.indices_of(name)])
        for names in design.no_effect
    )
