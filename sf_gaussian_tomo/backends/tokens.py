"""The token that a server and its clients share, and keeping it out of messages."""

import ipaddress
import json
import re
from urllib.parse import quote, quote_plus

from ..errors import InputError

TOKEN_PATH = "/auth/realms/platform/protocol/openid-connect/token"
MAX_TOKEN_CHARACTERS = 4096
MAX_MESSAGE_CHARACTERS = 600
# Anything shorter turns up inside ordinary words, so it is hidden only where it stands alone.
_DISTINCTIVE_LENGTH = 8


def checked_token(token: str | None) -> str:
    """The token without the line ending that a file leaves on it."""
    token = (token or "").strip()
    # A Xanadu cloud client that has not logged in yet sends "Bearer None".
    if token in ("", "None"):
        raise InputError(
            "No token is set. Put the secret that the server and its clients share in the environment variable "
            "SF_TOMO_TOKEN. `openssl rand -hex 24` makes one."
        )
    if len(token) > MAX_TOKEN_CHARACTERS or not token.isprintable():
        raise InputError(f"SF_TOMO_TOKEN must be one line of at most {MAX_TOKEN_CHARACTERS:,} printable characters.")
    return token


def presentable(text: object, *secrets: str | None) -> str:
    """Text from a server or a driver as one short printable line, without the secrets in any usual encoding."""
    shown = str(text)
    for secret in filter(None, secrets):
        forms = {secret, quote(secret), quote_plus(secret), json.dumps(secret)[1:-1], repr(secret)[1:-1]}
        pattern = "|".join(map(re.escape, sorted(forms, key=len, reverse=True)))
        shown = re.sub(pattern if len(secret) >= _DISTINCTIVE_LENGTH else rf"(?<!\w)({pattern})(?!\w)", "***", shown)
    return "".join(character if character.isprintable() else " " for character in shown[:MAX_MESSAGE_CHARACTERS])


def is_loopback(host: str) -> bool:
    """Whether a token sent to `host` stays on this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
