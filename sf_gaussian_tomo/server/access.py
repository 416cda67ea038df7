"""Who may use the server."""

import hmac
import secrets

from ..backends.tokens import checked_token, presentable


class Access:
    """Clients trade the lab's token for one that lasts until the server stops. Either opens every route."""

    def __init__(self, token: str) -> None:
        self._token, self._session_token = checked_token(token), secrets.token_urlsafe(32)

    def log_in(self, token: str) -> str | None:
        return self._session_token if _same(token.strip(), self._token) else None

    def allows(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        return scheme.lower() == "bearer" and (_same(token, self._session_token) or _same(token, self._token))

    def presentable(self, text: object) -> str:
        return presentable(text, self._token, self._session_token)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
