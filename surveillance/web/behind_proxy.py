"""Support for a reverse proxy: the path prefix, and the client's real address."""

import ipaddress
from collections.abc import Callable, Iterable
from urllib.parse import unquote_to_bytes, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from flask import Flask, Response, request

from surveillance.settings.web import WebSettings


def serve_under_public_path(app: Flask, settings: Callable[[], WebSettings]) -> None:
    """Put the path of `public_url` before every link, whether or not the proxy takes it off."""
    serve = app.wsgi_app

    def is_route(path: str) -> bool:
        routes = app.url_map.bind("")
        return routes.test(path, "GET") or routes.test(path, "POST")

    def mounted(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if written := urlsplit(settings().link_root).path.strip("/"):
            prefix, path = f"/{unquote_to_bytes(written).decode('latin-1')}", environ["PATH_INFO"]
            environ["SCRIPT_NAME"] = prefix
            # The prefix may also begin a route of ours, as /signals and /data do.
            rest = path.removeprefix(prefix)
            if (rest.startswith("/") and is_route(rest)) or not (rest or is_route(path)):
                environ["PATH_INFO"] = rest or "/"
        return serve(environ, start_response)

    app.wsgi_app = mounted  # type: ignore[method-assign]

    @app.after_request
    def relative_redirect(response: Response) -> Response:
        # The router's own redirects name the scheme and host that the proxy called.
        if (response.location or "").startswith(request.host_url):
            response.location = "/" + response.location.removeprefix(request.host_url)
        return response


def is_from_trusted_proxy(settings: WebSettings) -> bool:
    return _is_trusted(request.remote_addr or "", settings)


def client_address(settings: WebSettings) -> str:
    """Return the nearest address that is not a trusted proxy's. A client can invent the rest."""
    address = request.remote_addr or ""
    hops = [hop.strip() for hop in request.headers.get("X-Forwarded-For", "").split(",")]
    while hops and _is_trusted(address, settings) and _parsed(hops[-1]):
        address = hops.pop()
    return address


def _is_trusted(address: str, settings: WebSettings) -> bool:
    parsed = _parsed(address)
    return parsed is not None and any(parsed in network for network in settings.trusted_proxies)


def _parsed(address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return None
    return getattr(parsed, "ipv4_mapped", None) or parsed
