"""The bias checks' verdicts for a site's newest file. A hub has no records to run them on."""

from jobs import logs
from jobs.dossiers.building import narrowed
from surveillance.cases.cleaning import clean
from surveillance.diagnostics.census import take_census
from surveillance.diagnostics.examination import examine
from surveillance.diagnostics.subject import Subject
from surveillance.errors import SourceError
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.look import begun_by, request_for
from surveillance.settings.configuration import Configuration
from surveillance.sources import open_source
from surveillance.sources.interface import read_loaded
from surveillance.studies.estimators import with_implied_keys


class Checks:
    """A failure adds to `warnings`, and the look leaves without verdicts."""

    def __init__(self, configuration: Configuration, warnings: list[str]) -> None:
        self._source, self._warnings = open_source(configuration.source), warnings
        self._wanted = configuration.export.checks

    def of(self, monitor: Monitor, look: int) -> dict[str, str] | None:
        if not self._wanted:
            return None
        try:
            return {key: one.status for key, one in examine(self._subject(monitor, look)).items()}
        except Exception as problem:
            # A source that is down would keep every monitor's file waiting in turn.
            self._wanted = not isinstance(problem, SourceError)
            whose = f"of {monitor.name!r}" + " and later monitors" * (not self._wanted)
            self._warnings.append(
                f"the bias checks {whose} could not be run, so no verdicts are sent: "
                f"{logs.safe_message(problem)}"
            )
            return None

    def _subject(self, monitor: Monitor, look: int) -> Subject:
        """The data up to that look, as in a dossier."""
        last_day = monitor.calendar.interval(look).end
        request = request_for(monitor, [monitor.calendar.interval(1)._replace(end=last_day)])
        records = read_loaded(self._source, request)
        design = with_implied_keys(narrowed(monitor.design, request.first_day, last_day))
        if monitor.is_cumulative:
            records = begun_by(records, last_day)
        census = take_census(design, last_day, self._source.population)
        days = None if monitor.is_cumulative else (monitor.start, last_day)
        return Subject(clean(records, design, last_day), design, census, monitor.window, days)

    def close(self) -> None:
        self._source.close()
