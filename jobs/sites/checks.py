"""Run the bias checks for a site's newest file, as a hub has no records to run them on."""

from surveillance.cases.cleaning import clean
from surveillance.diagnostics.census import take_census
from surveillance.diagnostics.examination import examine
from surveillance.diagnostics.subject import Subject
from surveillance.errors import SourceError, safe_message
from surveillance.protocol.monitor import Monitor
from surveillance.series.dossier import read_inquiry
from surveillance.settings.configuration import Configuration
from surveillance.sources import open_source
from surveillance.studies.estimators import with_implied_keys


class Checks:
    """Runs the checks. A failure adds to `warnings`, and the look is exported without verdicts."""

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
            whose = f"of {monitor.name!r}" + (" and later monitors" if not self._wanted else "")
            self._warnings.append(
                f"the bias checks {whose} could not be run, so no verdicts are sent: "
                f"{safe_message(problem)}"
            )
            return None

    def _subject(self, monitor: Monitor, look: int) -> Subject:
        """Read the data up to that look, as a dossier does."""
        last_day = monitor.calendar.interval(look).end
        inquiry = read_inquiry(self._source, monitor, last_day)
        design = with_implied_keys(inquiry.design)
        series = clean(inquiry.records, design, last_day)
        census = take_census(design, last_day, inquiry.population)
        return Subject(series, design, census, inquiry.window, inquiry.days)

    def close(self) -> None:
        self._source.close()
