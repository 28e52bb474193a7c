"""A programme's plan as sentences and tables, with what needs action first."""

from collections.abc import Iterator, Sequence

from surveillance.protocol.programme import Cell, Programme
from surveillance.reporting.numbers import counted
from surveillance.reporting.repeats import grouped_lines
from surveillance.reporting.sections import Section
from surveillance.simulation.plan.screen import Screened

_HOPELESS, _ENOUGH = 0.5, 0.8


def warnings(programme: Programme, screened: Sequence[Screened]) -> list[str]:
    return grouped_lines(_remarks(programme, screened), [programme])


def _remarks(programme: Programme, screened: Sequence[Screened]) -> Iterator[tuple[str, str]]:
    for one in screened:
        cell = programme.cells[one.monitor]
        monitor = programme.monitors[cell]
        if one.not_planned:
            yield one.monitor, f"not planned: {one.not_planned}"
        elif one.power and one.power.value < _HOPELESS:
            yield (
                one.monitor,
                f"would more often miss than signal a relative incidence of {one.ri:g}",
            )
        planned = monitor.maxsprt and monitor.maxsprt.max_expected
        if (
            planned
            and one.expected_in_window
            and not 2 / 3 < planned / one.expected_in_window < 1.5
        ):
            early = (
                "ends the MaxSPRT early" if planned < one.expected_in_window else "is not reached"
            )
            yield one.monitor, f"max_expected {early}; set it to the events expected in the window"
        first = programme.monitors.get(cell._replace(subgroup=next(iter(programme.subgroups))))
        stated = monitor.campaign or monitor.assumptions
        if (
            stated
            and first
            and first is not monitor
            and stated == (first.campaign or first.assumptions)
        ):
            yield one.monitor, "planned with the first subgroup's population; state its own"


def introduction(screened: Sequence[Screened]) -> str:
    power = [one.power.value for one in screened if one.power]
    enough, hopeless = sum(p >= _ENOUGH for p in power), sum(p < _HOPELESS for p in power)
    text = (
        f"Of {counted(len(screened), 'monitor')}, {len(screened) - len(power):,} cannot be "
        f"planned, {hopeless:,} have a power below {_HOPELESS:.0%}, "
        f"{len(power) - enough - hopeless:,} below {_ENOUGH:.0%}, and {enough:,} have that or more."
    )
    if len(power) < len(screened):
        text += "\nA ? marks a monitor that cannot be planned, and a warning says what it needs."
    if not power:
        return text
    false = sum(one.false_signal or 0 for one in screened)
    error = max(one.power.se for one in screened if one.power)
    return (
        f"{text}\nWithout any harm, they gave {false:.2g} false signals in all, in the average run."
        f"\nA power's standard error is up to {100 * error:.0f} points. For a closer look, plan "
        "one monitor."
    )


def sections(programme: Programme, screened: Sequence[Screened]) -> Iterator[Section]:
    by_cell = {programme.cells[one.monitor]: one for one in screened}
    truths = {one.ri for one in screened}
    sought = f"of {truths.pop():g}" if len(truths) == 1 else "that its tests seek"

    def shown(cell: Cell) -> str:
        if not (one := by_cell.get(cell)):
            return "–"
        return f"{one.power.value:.0%} ({one.expected_in_window:,.1f})" if one.power else "?"

    for subgroup, label in programme.subgroups.items():
        title = f"Power for a relative incidence {sought} (events expected in the window)"
        yield Section(
            (f"{label}: " if label else "") + title,
            ["Outcome", *(f"{name}>" for name in programme.exposures.values())],
            [
                [
                    name,
                    *(shown(Cell(exposure, outcome, subgroup)) for exposure in programme.exposures),
                ]
                for outcome, name in programme.outcomes.items()
            ],
        )
