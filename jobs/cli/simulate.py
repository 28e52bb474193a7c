"""`surveil simulate`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from dateutil.relativedelta import relativedelta

from jobs.cli.options import JsonOption
from jobs.cli.output import print_json, say

_DATE = ["%Y-%m-%d"]


def simulate(
    destination: Annotated[
        str, typer.Argument(metavar="FOLDER|URL", help="A new folder, or an empty database.")
    ],
    ri: Annotated[float, typer.Option(help="True relative incidence in the risk window.")] = 2.0,
    risk_days: Annotated[int, typer.Option(help="The window is days 1 to this day.")] = 28,
    change_date: Annotated[
        datetime | None,
        typer.Option(
            formats=_DATE, metavar="DATE", help="Only exposures from this day on have the effect."
        ),
    ] = None,
    people: Annotated[int, typer.Option(help="Children, each followed up to age 2.")] = 20_000,
    exposed: Annotated[float, typer.Option(help="Share of them who are vaccinated.")] = 0.8,
    rate: Annotated[float, typer.Option(help="Events per 1,000 person-years, at peak age.")] = 100,
    start: Annotated[
        datetime | None,
        typer.Option(
            formats=_DATE,
            metavar="DATE",
            help="First day of the records. By default they end today.",
        ),
    ] = None,
    years: Annotated[int, typer.Option(help="Years of records.")] = 6,
    seed: Annotated[int, typer.Option(help="With --start, it fixes the records.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Write a synthetic population with a known effect, and a monitor that watches it."""
    from jobs.demo.synthetic_source import write_database, write_folder
    from surveillance.errors import InputError
    from surveillance.settings.locations import database_url, shown_url
    from surveillance.simulation.vaccine_example import VaccineExample

    ending_today = datetime.now(UTC) + relativedelta(years=-min(max(years, 1), 100), days=1)
    example = VaccineExample.parse(
        {
            "ri": ri,
            "risk-days": risk_days,
            "change-date": change_date,
            "people": people,
            "exposed": exposed,
            "rate": rate,
            "years": years,
            "start": start or ending_today,
            "seed": seed,
        },
        "options",
    )
    tables, monitor = example.tables(), example.monitor_toml()
    if "://" in destination:
        try:
            url = database_url(destination, Path.cwd())
        except ValueError as error:
            raise InputError(f"the destination {error}") from None
        write_database(tables, url)
        place = shown_url(url)
        advice = (
            f"To watch them, add this monitor to a configuration with that source:\n\n{monitor}"
        )
    else:
        folder = Path(destination)
        write_folder(tables, folder, {"surveillance.toml": f'[source]\nfiles = "."\n\n{monitor}'})
        place = str(folder)
        advice = f"To watch them: surveil once -c {folder / 'surveillance.toml'}"
    rows = {name: len(frame) for name, frame in tables.items()}
    if as_json:
        print_json({"destination": place, "rows": rows, "monitor": monitor})
        return
    say(
        f"Wrote {rows['persons']:,} people, {rows['exposures']:,} exposures and "
        f"{rows['events']:,} events, {example.start} to {example.last_day}, to {place}."
    )
    say(advice)
