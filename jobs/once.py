"""Run every job once, for `surveil once`."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from jobs.concept_names import learn_concept_names
from jobs.delivery import deliver
from jobs.dossiers.pending import make_dossiers
from jobs.finding_notices import weigh_findings
from jobs.looks import remarks, take_due_looks
from jobs.recheck import recheck_series
from jobs.service import Service, shared_database_warnings
from jobs.sites.export import export_new_looks
from jobs.store_outage import report_outage
from jobs.watchdog import keep_watch
from surveillance.errors import InputError, StoreError, safe_message


@dataclass
class OnceResult:
    looks: int
    alerts_sent: int = 0
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    only_bad_input: bool = False


def run_once(service: Service, file: Path | None = None) -> OnceResult:
    try:
        return _run(service, file)
    except StoreError as problem:
        report_outage(service, problem)
        raise


def _run(service: Service, file: Path | None) -> OnceResult:
    plan = service.register(file)
    learn_concept_names(service)
    remarked, taken = remarks(service), take_due_looks(service)
    result = OnceResult(taken.looks, errors=list(plan.refused.values()))
    for name, problem in taken.failures.items():
        result.errors.append(f"monitor {name!r}: {safe_message(problem)}")
    result.warnings = [f"monitor {n!r}: {w}" for n, some in taken.warnings.items() for w in some]
    result.warnings += [f"monitor {name!r}: {why}" for name, why in taken.waiting.items()]
    result.warnings += [one.sentence() for one in plan.changes if one.action != "registered"]
    result.warnings += shared_database_warnings(service.configuration) + remarked
    result.warnings = list(dict.fromkeys(result.warnings))
    stopped = len(taken.failures) + len(plan.refused)
    result.only_bad_input = 0 < stopped == len(service.configuration.series) and all(
        isinstance(problem, InputError) for problem in taken.failures.values()
    )

    def dossiers() -> None:
        try:
            result.errors += make_dossiers(service)
        except Exception as problem:
            result.errors.append(safe_message(problem))

    def attempt(job: Callable[[Service], object]) -> None:
        """Run a job and record its failure, so that the mail is still sent."""
        try:
            job(service)
        except StoreError:
            raise
        except Exception as problem:
            if (error := safe_message(problem)) not in result.errors:
                result.errors.append(error)

    def send() -> None:
        delivered = deliver(service, last_chance=True)
        result.alerts_sent += delivered.sent
        result.errors += [error for error in delivered.errors if error not in result.errors]

    attempt(weigh_findings)  # which asks for dossiers
    # In a thread, so that the alerts can leave without a dossier that takes too long.
    making = threading.Thread(target=dossiers, daemon=True)
    making.start()
    making.join(service.configuration.service.dossier_wait_seconds)
    attempt(keep_watch)
    send()
    making.join()
    exported = export_new_looks(service)
    result.errors += exported.errors
    result.warnings += exported.warnings
    rechecks = recheck_series(service)
    result.errors += [f"recheck of {r.series.name!r}: {r.error}" for r in rechecks if r.error]
    if any(recheck.differences for recheck in rechecks):
        send()
    return result
