"""An access token for the relay, by OAuth 2's client credentials grant (RFC 6749, section 4.4)."""

import json
import ssl
import urllib.request
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from surveillance.settings.tables import OAuthSettings

_MOST_BYTES = 100_000


class NoToken(OSError):
    """No token was granted. The message may repeat the client secret."""


def fetch_token(settings: OAuthSettings, ca_file: Path | None, timeout: float) -> str:
    form = {
        "grant_type": "client_credentials",
        "client_id": settings.client_id,
        "client_secret": settings.client_secret.get_secret_value(),
        "scope": settings.scope,
    }
    place = f"no token came from {urlsplit(settings.token_url).hostname}"
    opener = _opener(settings.token_url, ca_file)
    try:
        with opener.open(settings.token_url, urlencode(form).encode(), timeout) as response:
            status, body = response.status, response.read(_MOST_BYTES)
    except (OSError, HTTPException, ValueError) as problem:
        raise NoToken(f"{place}: {getattr(problem, 'reason', None) or problem}") from None
    try:
        answer = dict(json.loads(body))
    except (ValueError, TypeError):
        answer = {}
    token = answer.get("access_token")
    if status == 200 and token and isinstance(token, str):
        return token
    said = " ".join(str(answer[key]) for key in ("error", "error_description") if key in answer)
    raise NoToken(f"{place}; check [email.oauth2]. It answered {status} {said or 'without one'}")


def _opener(url: str, ca_file: Path | None) -> urllib.request.OpenerDirector:
    """Return an opener that follows no redirect, and returns an error's body like any other."""
    opener = urllib.request.OpenerDirector()
    if url.startswith("http://"):  # on loopback, which no proxy may see in the clear
        opener.add_handler(urllib.request.HTTPHandler())
        return opener
    # The endpoint is usually a public one, even where the relay has a private authority.
    trusted = ssl.create_default_context()
    if ca_file:
        trusted.load_verify_locations(ca_file)
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPSHandler(context=trusted))
    return opener
