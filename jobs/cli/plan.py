"""`surveil plan`."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, MonitorArgument
from jobs.cli.output import print_json, print_table, progress_bar, say, warn
from surveillance.errors import InputError

if TYPE_CHECKING:
    from surveillance.simulation.plan.results import Plan


def _assumed(text: str, metavar: str | None = None) -> Any:
    panel = "Assumptions (these override monitor.assumptions; with none, the history is used)"
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def plan(
    name: MonitorArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    ri: Annotated[
        list[float] | None, typer.Option(help="A true relative incidence to simulate; repeatable.")
    ] = None,
    interval: Annotated[
        list[str] | None, typer.Option(help='An interval to compare, like "1 year"; repeatable.')
    ] = None,
    years: Annotated[float, typer.Option(help="Years of surveillance.")] = 5,
    runs: Annotated[
        int | None, typer.Option(help="Runs for each figure.", show_default="100 to 10,000")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same figures.")] = 1,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the curves: .png, .svg or .pdf.")
    ] = None,
    events_per_interval: Annotated[
        float | None, _assumed("Mean events in a look, without an effect.")
    ] = None,
    coverage: Annotated[
        float | None, _assumed("Share of people exposed at the exposure ages, or else in a year.")
    ] = None,
    age_days: Annotated[str | None, _assumed("Ages observed, in days.", "FIRST,LAST")] = None,
    age_profile: Annotated[
        str | None, _assumed("Relative rates at evenly spaced ages, like 1,3,2.", "RATES")
    ] = None,
    exposure_age_days: Annotated[
        list[str] | None, _assumed("Ages at exposure; repeat for each dose.", "FIRST,LAST")
    ] = None,
    exposure_days: Annotated[int | None, _assumed("Length of one exposure.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a monitor before it starts: false signals, power and time to a decision."""
    from surveillance.compute import open_workers
    from surveillance.protocol.assumptions import Assumptions
    from surveillance.protocol.family_rate import family_problem
    from surveillance.settings.configuration import load_configuration
    from surveillance.simulation.plan.simulate import PlanOptions, plan_monitor
    from surveillance.sources import open_source

    configuration = load_configuration(config)
    monitor = configuration.find_monitor(name)
    given = {"ri": ri or (), "interval": interval or (), "years": years, "runs": runs, "seed": seed}
    options = PlanOptions.parse(given, "options")
    flags = {
        "events_per_interval": events_per_interval,
        "coverage": coverage,
        "age_days": age_days and age_days.split(","),
        "age_profile": age_profile and age_profile.split(","),
        "exposure_age_days": [ages.split(",") for ages in exposure_age_days or ()],
        "exposure_days": exposure_days,
    }
    if stated := {key: value for key, value in flags.items() if value not in (None, [])}:
        written = monitor.assumptions.written() if monitor.assumptions else {}
        assumptions = Assumptions.parse(written | stated, "the assumptions and their flags")
        monitor = monitor.model_copy(update={"assumptions": assumptions})
    if chart:
        _check_chart(chart)
    if problem := family_problem(monitor, configuration.monitor):
        warn(problem)
    with (
        closing(open_source(configuration.source)) as source,
        open_workers(configuration.compute, progress_bar) as workers,
    ):
        result = plan_monitor(monitor, options, source.read, workers)
    if as_json:
        print_json(asdict(result))
    else:
        _print(result, chart)
    for warning in result.warnings:
        warn(warning)
    if chart:
        _draw(result, chart)


def _check_chart(chart: Path) -> None:
    if chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--chart {chart}: the name must end in .png, .svg or .pdf")
    if not chart.parent.is_dir():
        raise InputError(f"--chart {chart}: there is no folder {chart.parent}")


def _draw(result: "Plan", chart: Path) -> None:
    from surveillance.reporting.plan.charts import plan_chart

    try:
        chart.write_bytes(plan_chart(result, chart.suffix[1:].lower()))
    except OSError as error:
        raise InputError(f"--chart {chart}: {error.strerror}") from None


def _print(result: "Plan", chart: Path | None) -> None:
    from surveillance.reporting.plan.tables import introduction, sections

    say(f"Plan for {result.monitor}", "bold")
    say(introduction(result))
    for section in sections(result):
        say(f"\n{section.title}", "bold")
        print_table(section.headers, section.rows)
    say(f"\nCurves: {chart}" if chart else "\nFor the curves, add --chart plan.png.")
