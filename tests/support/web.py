import re
from contextlib import contextmanager

from surveillance.web.app import create_app
from surveillance.web.context import Process, RequestContext


def context_of(service):
    return lambda: RequestContext(
        service.configuration, service.store, service.now(), Process(True)
    )


@contextmanager
def client_of(site):
    with site.service() as service:
        yield create_app(context_of(service)).test_client()


def fields(page):
    return dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text))


def every_route(app):
    """Yield a method and a path for each route that the application has, whoever added it."""
    routes = app.url_map.bind("")
    for rule in app.url_map.iter_rules():
        choices = {name: getattr(one, "items", [1]) for name, one in rule._converters.items()}
        values = {name: min(among) for name, among in choices.items()}
        if rule.endpoint == "static":
            values["filename"] = "dashboard.css"
        path = rule.build(values)[1]
        for method in rule.methods - {"HEAD", "OPTIONS"}:
            assert routes.match(path, method)[0] == rule.endpoint, path
            yield method, path
