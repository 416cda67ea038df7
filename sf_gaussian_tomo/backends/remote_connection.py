"""The Xanadu cloud client's connection, made safe against a server that is slow, verbose or not the one meant."""

import re
import time
from typing import Any

import requests
import xcc

from .tokens import is_loopback

REQUEST_SECONDS = 10.0
_MAX_REPLY_BYTES = 2**20
_PIECE_BYTES = 2**20


class OversizedAnswer(Exception):
    pass


class BoundedConnection(xcc.Connection):
    """Keeps its socket open, follows no redirect, and reads each answer within a size and a time."""

    def __init__(self, token: str, host: str, port: int, tls: bool) -> None:
        super().__init__(refresh_token=token, host=f"[{host}]" if ":" in host else host, port=port, tls=tls)
        self._session = requests.Session()
        # Any `auth` keeps requests from replacing our header with an entry of ~/.netrc.
        self._session.auth = lambda request: request
        self._proxies = {"no_proxy": host} if is_loopback(host) else {}
        self._extra_headers: dict[str, str] = {}
        self._max_bytes, self._deadline = _MAX_REPLY_BYTES, 0.0

    def __repr__(self) -> str:
        """The client's own shows the tokens."""
        return f"<BoundedConnection: {self.url()}>"

    def exchange(
        self, method: str, path: str, *, body: Any, headers: dict[str, str], max_bytes: int, deadline: float
    ) -> requests.Response:
        """One request, logging in if need be. An error status raises `requests.HTTPError`."""
        # The client drops a request's own headers when it repeats it after logging in.
        self._extra_headers, self._max_bytes, self._deadline = headers, max(max_bytes, _MAX_REPLY_BYTES), deadline
        # Without `stream`, the client would try to decode samples as JSON.
        return self.request(method, path, json=body, stream=True)

    def update_access_token(self) -> None:
        self._access_token: Any = None
        super().update_access_token()
        if not isinstance(self._access_token, str) or not re.fullmatch(r"[!-~]+", self._access_token):
            self._access_token = None
            raise ValueError("no access token")

    def close(self) -> None:
        self._session.close()

    def _request(self, method: str, url: str, **options: Any) -> requests.Response:
        options |= {
            "headers": options.get("headers", {}) | self._extra_headers,
            "timeout": min(REQUEST_SECONDS, max(self._deadline - time.monotonic(), 1.0)),
            "proxies": dict(self._proxies),
            # A redirected login would carry the token to another host.
            "allow_redirects": False,
            "stream": True,
            # The hook runs before requests reads the body of a redirect, which it would do without a bound.
            "hooks": {"response": self._read_body},
        }
        return self._session.request(method, url, **options)

    def _read_body(self, response: requests.Response, **_: Any) -> None:
        # read1 returns what has arrived, so a trickle cannot outlast the deadline. It is new in urllib3 2.2.
        read, body = getattr(response.raw, "read1", response.raw.read), bytearray()
        with response:
            while piece := read(_PIECE_BYTES, decode_content=True):
                body += piece
                if len(body) > self._max_bytes:
                    raise OversizedAnswer
                if time.monotonic() > self._deadline + 1:
                    raise requests.Timeout
            vars(response).update(_content=bytes(body), _content_consumed=True)
        if 300 <= response.status_code < 400:
            raise requests.HTTPError(response=response)
