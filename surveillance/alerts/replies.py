"""Decide which of a relay's refusals are final.

Only one that is about the recipient or the message is. One about the account, the sender or the
relay itself ends when a setting is fixed or a quota renews, and the alert must leave then.
Enhanced status codes (RFC 3463) say which it is; without one, the basic code and the words do.
"""

import re
from typing import Literal

Step = Literal["MAIL", "RCPT", "DATA"]

_STATUS = re.compile(r"\W*([245])\.(\d{1,3}\.\d{1,3})\b")
_TOO_LARGE = ("2.3", "3.4")
# Microsoft answers 1.10 or 4.1 for a recipient that it does not know.
_BAD_RECIPIENT = ("1.1", "1.2", "1.3", "1.4", "1.6", "1.10", "2.1", "2.4", "4.1", "4.4")
_UNSPECIFIC = ("0.0", "1.0", "5.0")
_OF_THE_ACCOUNT = re.compile(
    r"sender|send.?as|from (address|header)|relay|authenticat|log ?in|quota|(rate|daily|sending).?"
    r"limit|too many|not verified|client host|sending (is )?(paused|suspended|disabled)|"
    r"your account|configuration set|not authori[sz]ed to perform",
    re.IGNORECASE,
)
_OF_THE_CONTENT = re.compile(r"\b(spam|virus|malware|content|attachment)\b", re.IGNORECASE)
_OF_THE_SESSION = (500, 502, 503, 504, 521, 530, 534, 535, 538)


def is_final(step: Step, code: int, reply: str) -> bool:
    found = _STATUS.match(reply)
    if code < 500 or code in _OF_THE_SESSION or (found and found[1] != "5"):
        return False
    status = found[2] if found else "0.0"
    if status in _TOO_LARGE:
        return True
    words = re.sub(r"\S*(@|://)\S*", "", reply)
    if step == "MAIL" or re.search(r"\bsender\b", words, re.IGNORECASE):
        return False
    if status in _BAD_RECIPIENT or status.startswith("6."):
        return True
    if _OF_THE_ACCOUNT.search(words):
        return False
    if status.startswith("7."):
        return step == "DATA" and bool(_OF_THE_CONTENT.search(words))
    # RFC 5321 has a client take 552 to a recipient as temporary.
    return status in _UNSPECIFIC and (step, code) != ("RCPT", 552)


def login_remedy(code: int, reply: str, with_token: bool) -> str:
    found = _STATUS.match(reply)
    if code < 500:
        return "this is temporary, and no setting is at fault"
    if with_token:
        return "check username, and that the application may send as that mailbox"
    if found and found[2] in ("7.30", "7.139"):
        return "it takes no password from this account; use [email.oauth2]"
    if code == 534:
        return "it wants another kind of login, such as an app password"
    if code in (530, 538):
        return "check email.security and email.port"
    return "check username and password"
