"""`surveil sample-size`."""

import math
from dataclasses import asdict
from typing import Annotated

import typer

from jobs.cli.options import JsonOption
from jobs.cli.output import print_json, say
from surveillance.errors import InputError
from surveillance.reporting import numbers


def sample_size(
    risk_days: Annotated[float, typer.Option(help="Days in the risk window.")],
    observation_days: Annotated[float, typer.Option(help="Days that each person is observed.")],
    ri: Annotated[float | None, typer.Option(help="Relative incidence to detect.")] = None,
    events: Annotated[int | None, typer.Option(help="Events available.")] = None,
    power: Annotated[float | None, typer.Option(help="Power wanted.", show_default="0.8")] = None,
    exposed: Annotated[float, typer.Option(help="Share of people who are exposed.")] = 1.0,
    alpha: Annotated[float, typer.Option(help="Two-sided significance level.")] = 0.05,
    controls: Annotated[
        int, typer.Option(help="Controls per case in the case-control study to compare with.")
    ] = 1,
    age_group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DAYS:RI:EXPOSED",
            help="An age group's days, relative baseline and share exposed in it. Repeat it.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Events needed (--ri), smallest detectable effect (--events), or power (both)."""
    from surveillance.api import planning

    result = planning.sample_size(
        risk_days=risk_days,
        observation_days=observation_days,
        ri=ri,
        events=events,
        power=power,
        exposed=exposed,
        alpha=alpha,
        controls=controls,
        age_groups=[_numbers(group) for group in age_group or ()],
    )
    if as_json:
        print_json(asdict(result))
        return
    counted, level = numbers.counted(result.events, "event"), f"at a two-sided alpha of {alpha:g}"
    if math.isinf(result.ri):
        say(f"With {counted}, no relative incidence gives {result.power:.0%} power {level}.")
        return
    effect = f"a relative incidence of {numbers.ratio(result.ri)}"
    if events is None:
        say(f"{counted} needed for {result.power:.0%} power to detect {effect}, {level}.")
    elif ri is None:
        say(f"With {counted}, {effect} is the smallest with {result.power:.0%} power, {level}.")
    else:
        say(f"With {counted}, the power to detect {effect} is {result.power:.1%}, {level}.")
    if age_group:
        return
    say(
        f"Efficiency with the same cases: {result.efficiency_vs_cohort:.0%} of a cohort study's, "
        f"and {result.efficiency_vs_case_control:.0%} of a case-control study's with "
        f"{numbers.counted(controls, 'control')} per case."
    )
    equal = result.controls_for_equal_efficiency
    if math.isfinite(equal):
        say(f"A case-control study is as efficient with {equal:,.1f} controls per case.")


def _numbers(group: str) -> list[float]:
    try:
        return [float(part) for part in group.split(":")]
    except ValueError:
        raise InputError(f"--age-group {group}: write three numbers, like 91:1.2:0.35") from None
