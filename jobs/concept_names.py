"""Copy the names of the configured OMOP concepts into the store."""

from jobs import logs
from jobs.service import Service
from surveillance.errors import SurveilError
from surveillance.store import concepts


def learn_concept_names(service: Service) -> None:
    """Store the names that are missing. A failure is not fatal: pages and emails show the codes."""
    configuration = service.configuration
    if not configuration.source.data_model.vocabulary:
        return
    from surveillance.sources.sql.concept_names import concept_names

    wanted = concepts.unlabelled_codes(configuration.monitor)
    with service.store.reading() as connection:
        wanted -= concepts.names_of(connection, wanted).keys()
    try:
        names = concept_names(configuration.source, wanted) if wanted else {}
    except SurveilError as problem:
        logs.warning("concept names not read", error=str(problem))
        return
    with service.store.writing() as connection:
        concepts.remember(connection, names)
