"""`surveil plan`."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jobs.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from jobs.cli.output import print_json, print_sections, progress_bar, say, warn, writing
from surveillance.errors import InputError

if TYPE_CHECKING:
    from surveillance.protocol.campaign import Campaign
    from surveillance.protocol.monitor import Monitor
    from surveillance.reporting.sections import Section
    from surveillance.settings.configuration import Configuration
    from surveillance.simulation.campaign.comparison import CampaignPlan
    from surveillance.simulation.plan.results import Plan
    from surveillance.simulation.plan.simulate import PlanOptions

_USUAL_RUNS = "100 to 10,000; in a campaign 50; in a rehearsal 10, or 5 for a programme"


def _assumed(text: str, metavar: str | None = None) -> Any:
    panel = "Assumptions (these override monitor.assumptions; with none, the history is used)"
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def _foreseen(text: str, metavar: str | None = None) -> Any:
    panel = "A mass campaign (these override monitor.campaign, and compare the kinds of look)"
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def _rehearsed(text: str, metavar: str | None = None, *flags: str) -> Any:
    panel = "A rehearsal on the source's own past"
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


def plan(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A monitor or a programme.")],
    config: ConfigOption = DEFAULT_CONFIG,
    ri: Annotated[
        list[float] | None, typer.Option(help="A true relative incidence to simulate; repeatable.")
    ] = None,
    interval: Annotated[
        list[str] | None, typer.Option(help='An interval to compare, like "1 year"; repeatable.')
    ] = None,
    years: Annotated[float, typer.Option(help="Years of surveillance.")] = 5,
    runs: Annotated[
        int | None,
        typer.Option(
            help="Runs for each figure.",
            show_default=_USUAL_RUNS,
        ),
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
    population: Annotated[int | None, _foreseen("People in the source.")] = None,
    events_per_100k: Annotated[
        float | None, _foreseen("Events per 100,000 people a year, without an effect.")
    ] = None,
    uptake: Annotated[
        str | None,
        _foreseen(
            "Days from the start and the share with a first dose, like 60:0.3,180:0.8.",
            "DAY:SHARE,...",
        ),
    ] = None,
    dose_gap_days: Annotated[
        list[int] | None, _foreseen("Days from one dose to the next; repeat for each.")
    ] = None,
    rehearse: Annotated[
        bool,
        _rehearsed("Run the real looks with sham doses and planted harms.", None, "--rehearse"),
    ] = False,
    like: Annotated[
        list[str] | None, _rehearsed("Use the doses of this earlier product; repeatable.", "CODE")
    ] = None,
    page: Annotated[
        Path | None, _rehearsed("Also write the result as one HTML page.", "FILE", "--output", "-o")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a monitor or programme: false signals, power and time to a decision."""
    from surveillance.compute import open_workers
    from surveillance.protocol.assumptions import Assumptions
    from surveillance.protocol.family_rate import family_problem
    from surveillance.settings.configuration import load_configuration
    from surveillance.simulation.campaign.comparison import plan_campaign
    from surveillance.simulation.plan.simulate import PlanOptions, plan_monitor
    from surveillance.sources import open_source

    configuration = load_configuration(config)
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
    foreseen = {
        "population": population,
        "events_per_100k": events_per_100k,
        "uptake": uptake and [point.split(":") for point in uptake.split(",")],
        "dose_gaps_days": dose_gap_days,
    }
    if rehearse:
        if _given(flags | foreseen) or chart or interval:
            raise InputError(
                "--rehearse runs the monitors as configured, with --like, --output, --ri, --runs "
                "and --seed; to shape its sham campaign, state `campaign` in the file"
            )
        return _rehearse(configuration, name, options, tuple(like or ()), page, as_json)
    if like or page:
        raise InputError("--like and --output need --rehearse")
    if name in configuration.programmes_by_name:
        if _given(flags | foreseen) or chart or interval or len(options.ri) > 1:
            raise InputError(
                "a programme is planned as configured, with one --ri, --years, --runs and --seed; "
                "for the other flags, name one of its monitors"
            )
        return _plan_programme(configuration, name, options, as_json)
    monitor = configuration.find_monitor(name)
    if stated := _given(flags):
        written = monitor.assumptions.written() if monitor.assumptions else {}
        assumptions = Assumptions.parse(written | stated, "the assumptions and their flags")
        monitor = monitor.model_copy(update={"assumptions": assumptions})
    campaign = _campaign(monitor, _given(foreseen), wants_assumptions=bool(stated))
    if chart:
        _check_chart(chart)
    if problem := family_problem(monitor, configuration.monitor):
        warn(problem)
    with (
        closing(open_source(configuration.source)) as source,
        open_workers(configuration.compute, progress_bar) as workers,
    ):
        result = (
            plan_campaign(monitor, campaign, options, workers)
            if campaign
            else plan_monitor(monitor, options, source.read, workers)
        )
    if as_json:
        print_json(asdict(result))
    else:
        _print(result, chart)
    for warning in result.warnings:
        warn(warning)
    if chart:
        _draw(result, chart)


def _rehearse(
    configuration: "Configuration",
    name: str,
    options: "PlanOptions",
    product: tuple[str, ...],
    page: Path | None,
    as_json: bool,
) -> None:
    from jobs.service import utc_now
    from surveillance.compute import open_workers
    from surveillance.reporting.plan.rehearsal import RehearsalView
    from surveillance.series.rehearsal import Rehearsal
    from surveillance.sources import open_source

    programme = configuration.programmes_by_name.get(name)
    monitors = [*programme.monitors.values()] if programme else [configuration.find_monitor(name)]
    if page and not page.parent.is_dir():
        raise InputError(f"--output {page}: there is no folder {page.parent}")
    with (
        closing(open_source(configuration.source)) as source,
        open_workers(configuration.compute, progress_bar) as workers,
    ):
        results = Rehearsal(source, utc_now().date(), options, product).run(monitors, workers)
    labels = {monitor.name: monitor.description for monitor in monitors}
    view = RehearsalView(name, results, labels, product)
    if not view.rehearsed:
        raise InputError(f"{results[0].monitor!r} cannot be rehearsed: {results[0].not_rehearsed}")
    if page:
        with writing(page):
            page.write_text(view.page(), encoding="utf-8")
    if as_json:
        return print_json(view.document())
    _print_plan(f"Rehearsal of {name}", f"{view.verdict()}\n{view.method()}", view.sections())
    say("\nWhat this cannot show", "bold")
    say("".join(f"  - {limit}\n" for limit in view.limits))
    say(f"Page: {page}" if page else "For this as one page, add -o rehearsal.html.")


def _plan_programme(
    configuration: "Configuration", name: str, options: "PlanOptions", as_json: bool
) -> None:
    from surveillance.compute import open_workers
    from surveillance.reporting.plan.programme import introduction, sections, warnings
    from surveillance.simulation.plan.screen import screen_monitors
    from surveillance.sources import open_source

    programme = configuration.find_programme(name)
    with (
        closing(open_source(configuration.source)) as source,
        open_workers(configuration.compute, progress_bar) as workers,
    ):
        screened = screen_monitors([*programme.monitors.values()], options, source.read, workers)
    for warning in (remarks := warnings(programme, screened)):
        warn(warning)
    if as_json:
        print_json({"programme": name, "monitors": [*map(asdict, screened)], "warnings": remarks})
    else:
        _print_plan(f"Plan for {name}", introduction(screened), sections(programme, screened))


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if value not in (None, [])}


def _campaign(
    monitor: "Monitor", flags: dict[str, Any], wants_assumptions: bool
) -> "Campaign | None":
    from surveillance.protocol.campaign import Campaign

    if flags and wants_assumptions:
        raise InputError("give the flags of a campaign or those of the assumptions, not both")
    if flags or (monitor.campaign and not wants_assumptions):
        written = monitor.campaign.written() if monitor.campaign else {}
        return Campaign.parse(written | flags, "the campaign and its flags")
    if monitor.is_cumulative or monitor.design.kind == "concurrent":
        raise InputError(
            f"monitor {monitor.name!r} is planned from its campaign, as its looks depend on the "
            "uptake: state [monitor.campaign], or give --population, --events-per-100k and "
            "--uptake. Or try it on the source's own past, with --rehearse"
        )
    return None


def _check_chart(chart: Path) -> None:
    if chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--chart {chart}: the name must end in .png, .svg or .pdf")
    if not chart.parent.is_dir():
        raise InputError(f"--chart {chart}: there is no folder {chart.parent}")


def _draw(result: "Plan | CampaignPlan", chart: Path) -> None:
    from surveillance.reporting.plan.charts import plan_chart

    try:
        chart.write_bytes(plan_chart(result, chart.suffix[1:].lower()))
    except OSError as error:
        raise InputError(f"--chart {chart}: {error.strerror}") from None


def _print(result: "Plan | CampaignPlan", chart: Path | None) -> None:
    from surveillance.reporting.plan import campaign, tables
    from surveillance.simulation.plan.results import Plan

    if isinstance(result, Plan):
        introduction, sections = tables.introduction(result), tables.sections(result)
    else:
        introduction, sections = campaign.introduction(result), campaign.sections(result)

    _print_plan(f"Plan for {result.monitor}", introduction, sections)
    say(f"\nCurves: {chart}" if chart else "\nFor the curves, add --chart plan.png.")


def _print_plan(title: str, introduction: str, sections: Iterable["Section"]) -> None:
    say(title, "bold")
    say(f"{introduction}\n")
    print_sections(sections)
