"""Starts and stops the server: its socket, its HTTP thread, and the loop that runs jobs."""

import errno
import importlib.util
import socket
import ssl
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from ..backends.interface import Backend, BenchSetup
from ..backends.tokens import is_loopback
from ..errors import BackendError, InputError, respelling
from ..interrupts import safe_stops
from .access import Access
from .job_queue import JobQueue
from .offer import TARGET, Offer
from .retention import Retention
from .store import open_store

_SHUTDOWN_SECONDS = 3


@dataclass(frozen=True)
class ServerOptions:
    """Where to listen, and how to keep the jobs.

    Attributes:
        port: The TCP port; 0 takes any free one.
        token: The secret that clients must give.
        state: The folder that keeps the jobs.
        host: The address to listen on.
        tls_cert: A PEM certificate chain, to serve HTTPS.
        tls_key: Its unencrypted PEM key.
        job_deadline: The seconds that the driver may take for one job before the bench counts as stuck; may be inf.
        keep_days: Finished jobs are deleted after this many days. None keeps them.
        keep_gb: The oldest finished jobs are deleted while all take more than this many 1e9 bytes. None keeps them.
    """

    port: int
    token: str = field(repr=False)
    state: Path
    host: str = "127.0.0.1"
    tls_cert: Path | None = None
    tls_key: Path | None = None
    job_deadline: float = 3600.0
    keep_days: float | None = None
    keep_gb: float | None = None


def serve(backend: Backend, setup: BenchSetup, options: ServerOptions) -> None:
    """Serve `backend` until Ctrl-C, SIGTERM or SIGHUP, and then return. The caller closes the backend.

    Jobs run in the calling thread: some instrument libraries insist on it, and Ctrl-C then reaches the driver,
    which can switch its light off.

    Args:
        backend: Runs the jobs.
        setup: The device's modes, and the profile whose limits are published and enforced.
        options: Where to listen, and how to keep the jobs.

    Raises:
        InputError: If an option cannot be used, or the `server` extra is missing.
        BackendError: If the web server stops by itself.
        KeyboardInterrupt: If the driver fails while it is being stopped. The `__cause__` says how.
    """
    respell = respelling.get()

    def say(message: str) -> None:
        with suppress(OSError):
            print(access.presentable(respell(message)), file=sys.stderr, flush=True)

    access, offer = Access(options.token, say), Offer.of(setup)
    _check_limits(options)
    if not all(importlib.util.find_spec(package) for package in ("fastapi", "uvicorn")):
        raise InputError(
            'The server needs FastAPI and uvicorn. Run `pip install ".[server]"` in a clone, or install those two.'
        )
    from .routes import build_app

    _check_tls(options)
    with _listening_socket(options) as listener, open_store(Path(options.state)) as store:
        queue = JobQueue(store, offer, access, say, Retention(options.keep_days, options.keep_gb))
        app = build_app(queue, offer, access, say)
        with _until_stopped(access), _http_thread(app, listener, options) as thread:
            host, port = listener.getsockname()[:2]
            if not options.tls_cert and not is_loopback(host):
                say("Warning: without `tls_cert=` and `tls_key=`, the token crosses the network unencrypted.")
            scheme = "https" if options.tls_cert else "http"
            url = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
            say(f"Serving target {TARGET} ({setup.modes} modes) at {url} with jobs in {options.state}")
            while thread.is_alive():
                queue.delete_expired()
                queue.run_next(backend, patience=0.5, deadline=options.job_deadline)
            raise BackendError("The web server stopped unexpectedly. Start it again: its jobs are kept.")


def _check_limits(options: ServerOptions) -> None:
    for name, unit in (("job_deadline", "seconds"), ("keep_days", "days"), ("keep_gb", "gigabytes")):
        value = getattr(options, name)
        if value is None and name != "job_deadline":
            continue
        if not (isinstance(value, Real) and float(value) > 0):
            raise InputError(f"`{name}=` is {value!r}. Give a number of {unit} above 0, or leave it out.")


def _check_tls(options: ServerOptions) -> None:
    if (options.tls_cert is None) != (options.tls_key is None):
        raise InputError("TLS needs both `tls_cert=` and `tls_key=`. Give both, or neither.")
    if options.tls_cert is not None:
        try:
            # The empty password keeps OpenSSL from prompting for one.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(options.tls_cert, options.tls_key, lambda: "")
        except OSError as error:
            raise InputError(
                f"{options.tls_cert} and {options.tls_key} cannot be used for TLS: {error.strerror}. "
                "Give a PEM certificate and its unencrypted PEM key."
            ) from None


def _listening_socket(options: ServerOptions) -> socket.socket:
    if not 0 <= options.port <= 65535:
        raise InputError(f"There is no port {options.port}. Give `port=` a number up to 65535.")
    if not options.host.strip():
        raise InputError("`host=` is empty. Give an address of this machine, or leave it out for loopback.")
    try:
        family, *_, address = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(f"Port {options.port} is in use. Stop what uses it, or choose another `port=`.") from None
        raise InputError(
            f"The server cannot listen on {options.host} port {options.port}: {error}. Check `host=` and `port=`."
        ) from None
    # Connections inherit this. Without it each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _http_thread(app: Any, listener: socket.socket, options: ServerOptions) -> Iterator[threading.Thread]:
    import uvicorn

    config = uvicorn.Config(
        app,
        ssl_certfile=options.tls_cert,
        ssl_keyfile=options.tls_key,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        # A mistaken client could put its token in a URL.
        access_log=False,
        server_header=False,
        # Failed logins are counted by address, which a client must not be able to choose.
        proxy_headers=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        server.should_exit = True
        thread.join(_SHUTDOWN_SECONDS + 1)


@contextmanager
def _until_stopped(access: Access) -> Iterator[None]:
    """A signal is the ordinary way for a server to end, unless the driver failed to clean up."""
    try:
        with safe_stops():
            yield
    except KeyboardInterrupt as interrupt:
        if interrupt.__cause__ is not None:
            raise KeyboardInterrupt from BackendError(access.presentable(interrupt.__cause__))
