"""The verbs for the computer beside the bench: serve and check-driver."""

import json
import os
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, cast

import sf_gaussian_tomo as tomo

from ...errors import InputError
from ..options import DEVICE_HELP, add_backend, add_connection, add_matrix, add_output, add_profile
from ..spelling import as_typed
from ..verb import Verbs, add_verb, picked_options

if TYPE_CHECKING:
    from ...backends.kinds.kind import Request


def add_verbs(verbs: Verbs) -> None:
    serve = add_verb(
        verbs, _serve, "offer a bench or a simulated device as the target `lab`, with the token in SF_TOMO_TOKEN"
    )
    serve.add_argument("device", nargs="?", metavar="DEVICE", help=f"to simulate: {DEVICE_HELP}")
    add_matrix(serve)
    serve.add_argument("--port", type=int, required=True, metavar="P")
    serve.add_argument("--host", default="127.0.0.1", help="address to listen on (default: loopback)")
    serve.add_argument("--state", metavar="DIR", help="where jobs are kept (default: sf-tomo-server-PORT)")
    serve.add_argument("--tls-cert", metavar="FILE", help="certificate chain, to serve HTTPS")
    serve.add_argument("--tls-key", metavar="FILE", help="its private key")
    serve.add_argument(
        "--job-deadline", type=float, metavar="S", help="seconds after which a running job fails (default: 3600)"
    )
    serve.add_argument(
        "--keep-days", type=float, metavar="D", help="delete finished jobs after this long (default: never)"
    )
    serve.add_argument(
        "--keep-gb", type=float, metavar="G", help="delete the oldest finished jobs beyond this total size"
    )
    add_backend(serve, "gaussian (default) or an installed driver")
    add_connection(serve, remote=False)
    add_profile(serve)

    check = add_verb(
        verbs, _check_driver, "check a driver's units, signs, ordering and shot count, with the device bypassed"
    )
    add_backend(check, "an installed driver, or remote", default=None)
    add_connection(check)
    add_profile(check)
    add_output(check)


def _serve(options: Namespace) -> int:
    from ...backends.kinds.remote import TOKEN_VARIABLE
    from ...server import ServerOptions
    from ...server import serve as serve_backend
    from ..backend_options import backend_from

    spec = backend_from(options)
    if not spec.can_be_served:
        raise InputError(f"The {options.backend} backend cannot be served. Give a DEVICE, or a driver's name.")
    state = Path(options.state or f"sf-tomo-server-{options.port}")
    token = os.environ.get(TOKEN_VARIABLE, "")
    picked = picked_options(options, "host tls_cert tls_key job_deadline keep_days keep_gb")
    server = ServerOptions(options.port, token, state, **picked)
    setup, truth = spec.survey(_request(options))
    with spec.connected(setup, truth) as backend:
        serve_backend(cast(tomo.Backend, backend), setup, server)
    return 0


def _check_driver(options: Namespace) -> int:
    from ...backends import conformance
    from ..backend_options import backend_from

    spec = backend_from(options)
    if not spec.can_be_checked:
        raise InputError(f"The {options.backend} backend is not a driver. Give an installed driver's name, or remote.")
    setup, truth = spec.survey(_request(options))
    with spec.connected(setup, truth) as backend:
        findings = conformance.check_driver(backend, setup)
    if options.json:
        print(json.dumps({"findings": [asdict(finding) for finding in findings]}))
    else:
        for finding in findings:
            print(as_typed(f"{'ok  ' if finding.passed else 'FAIL'} {finding.name}: {finding.message}"))
    return int(not all(finding.passed for finding in findings))


def _request(options: Namespace) -> "Request":
    from ...backends.kinds.kind import Request
    from ...devices.loading import with_matrices_read

    device = with_matrices_read(vars(options).get("device"), vars(options).get("matrix"))
    return Request(device, **picked_options(options, "modes profile max_photons max_squeezing_db"))
