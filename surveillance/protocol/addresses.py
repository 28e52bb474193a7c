"""Email addresses as people write them, which is looser than what a mail header allows."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_QUOTED = r'"(?:\\.|[^"\\])*"'
_COMMENT = r"\([^()]*\)"
_ATOM = r'[^\s.,;:@<>()\[\]\\"]+'
_ADDRESS = re.compile(rf"(?:(?:{_ATOM}\.*)++|{_QUOTED})@(?:(?:{_ATOM}\.?)++|\[[\w.:]+\])")
_TOKEN = re.compile(rf"{_QUOTED}|{_COMMENT}|<[^<>]*>|.")
_LABEL = re.compile(r'^[^@"]*:')  # a group's name, or "mailto:"


class Mailbox(NamedTuple):
    name: str
    address: str
    written: str


def mailboxes(written: str) -> list[Mailbox]:
    """Parse one address, or a list of `Name <address>`. A name may hold a comma, unquoted."""
    found = [_mailbox(tokens) for tokens in _entries(written)]
    bare_list = len(found) > 1 and not written.rstrip(",; ").endswith(">")
    if bare_list or not (found and all(found) and written.isprintable()):
        raise ValueError(
            f"{written!r} is not one email address, like safety@example.org or "
            "Safety desk <safety@example.org>"
        )
    return [mailbox for mailbox in found if mailbox]


def one_by_one(recipients: Iterable[str]) -> list[str]:
    """Return each address once, as it was first written."""
    first: dict[str, str] = {}
    for written in recipients:
        for mailbox in mailboxes(written):
            first.setdefault(mailbox.address, mailbox.written)
    return list(first.values())


def checked_address(written: str) -> str:
    mailboxes(written)
    return written


def _entries(written: str) -> Iterator[list[str]]:
    tokens: list[str] = []
    for token in _TOKEN.findall(written):
        if token in ",;" and any(one == "@" or one[0] == "<" for one in tokens):
            yield tokens
            tokens = []
        elif tokens or token not in ",; ":
            tokens.append(token)
    if tokens:
        yield tokens


def _mailbox(tokens: list[str]) -> Mailbox | None:
    def text(some: list[str], without: str) -> str:
        return "".join(" " if re.fullmatch(without, one) else one for one in some).strip()

    opening = next((at for at, token in enumerate(tokens) if token[0] == "<"), None)
    before, rest = tokens[: opening or 0], text(tokens[opening or 0 :], _COMMENT)
    if opening is not None:
        rest = rest[1:].removesuffix(">")
    address = _LABEL.sub("", rest).strip()
    if not _ADDRESS.fullmatch(address):
        address = address.strip('"\\():')
    # An address that stands bare in the name, or in a label, would get nothing.
    others = set(_ADDRESS.findall(text(before, f"{_QUOTED}|{_COMMENT}").lower()))
    if not _ADDRESS.fullmatch(address) or others - {address.lower()}:
        return None
    name = "".join(
        re.sub(r"\\(.)", r"\1", one[1:-1]) if re.fullmatch(_QUOTED, one) else one for one in before
    )
    return Mailbox(name.strip(), address, "".join(tokens).strip())
