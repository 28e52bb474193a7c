"""An email as a MIME message, with text, HTML and inline charts."""

import textwrap
from contextlib import suppress
from datetime import datetime
from email.errors import HeaderParseError
from email.header import decode_header, make_header
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, unquote

from surveillance.alerts.content import Block, Email
from surveillance.protocol.addresses import mailboxes
from surveillance.reporting.templating import templates_of

_templates = templates_of("surveillance.alerts")
# Seven-bit bodies pass every relay.
_POLICY = SMTP.clone(cte_type="7bit")


def domain_of(address: str) -> str:
    domain = _addresses(address)[0].domain
    return domain if domain.isascii() and 0 < len(domain) <= 40 else "surveil.invalid"


def to_message(
    email: Email, sender: str, recipient: str, message_id: str, written_at: datetime
) -> EmailMessage:
    message = EmailMessage(_POLICY)
    message["Subject"] = _one_line(email.subject)
    message["From"], message["To"] = _addresses(sender), _addresses(recipient)
    message["Date"] = format_datetime(written_at)
    message["Message-ID"] = message_id
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(as_text(email))
    image_ids = [
        f"{number}.{message_id[1:13]}@surveil.invalid" for number in range(len(email.images))
    ]
    html = _templates.get_template("email.html").render(email=email, image_ids=image_ids)
    message.add_alternative(html, subtype="html")
    *_, html_part = message.iter_parts()
    for number, (png, image_id) in enumerate(zip(email.images, image_ids, strict=True), 1):
        assert isinstance(html_part, EmailMessage)
        html_part.add_related(
            png,
            "image",
            "png",
            cid=f"<{image_id}>",
            disposition="inline",
            filename=f"chart{number}.png",
        )
    return message


def _one_line(text: str) -> str:
    # "=?" would start an encoded word, which could decode to a line break.
    return " ".join(text.split()).replace("=?", "= ?")


def _addresses(written: str) -> list[Address]:
    """Parse an address header once, for both the message and its envelope."""
    found = []
    for name, address, _ in mailboxes(written):
        local, _, domain = address.rpartition("@")
        domain = domain.removesuffix(".")
        with suppress(UnicodeError):
            # Python's IDNA turns ß into ss, which is another domain.
            if (encoded := domain.encode("idna")).decode("idna") == domain.lower():
                domain = encoded.decode()
        if name.isascii():
            with suppress(HeaderParseError, LookupError, UnicodeError):
                name = str(make_header(decode_header(name)))
        found.append(Address(_one_line(name), unquote(local), domain))
    return found


def as_text(email: Email) -> str:
    parts = [email.title, *(_block_text(block) for block in email.blocks)]
    return "\n\n".join(part for part in parts if part) + "\n"


def _block_text(block: Block) -> str:
    match block.kind:
        case "heading":
            return f"{block.content}\n{'-' * len(block.content)}"
        case "paragraph":
            return _wrapped(block.content)
        case "bullets":
            return "\n".join(_wrapped(f"* {item}", "  ") for item in block.content)
        case "facts":
            return "\n".join(_wrapped(f"{name}: {value}", "  ") for name, value in block.content)
        case "command":
            return f"    {block.content}"
        case "link":
            return "{}:\n{}".format(*block.content)
    return ""


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, 76, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
