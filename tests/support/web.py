from contextlib import contextmanager

from surveillance.web.app import create_app
from surveillance.web.context import Context, Process


def context_of(service):
    return lambda: Context(service.configuration, service.store, service.now(), Process(True))


@contextmanager
def client_of(site):
    with site.service() as service:
        yield create_app(context_of(service)).test_client()
