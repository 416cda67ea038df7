"""Groups of options that several verbs share."""

from argparse import ArgumentParser, ArgumentTypeError, _ArgumentGroup

DEVICE_HELP = "a .xbb or .xir program, a run folder, a table of a matrix, or arrays named S (and r), U, or X, Y and d"


def count(text: str) -> float:
    """A number such as 100000 or 1e5. Whether it is whole and in range is checked where it is used."""
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number; write it as 100000 or 1e5") from None


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise ArgumentTypeError("write it as KEY=VALUE")
    return key, value


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def add_matrix(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--matrix",
        choices=("U", "S", "X", "pairs"),
        help="what a real table given as DEVICE holds: a transfer matrix, a symplectic matrix, a channel's X, or "
        "a transfer matrix with real and imaginary parts in turn",
    )


def add_protocol(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--protocol",
        default="auto",
        metavar="NAME",
        help="auto (default: the best that the limits allow), coherent, entangled, squeezed, or the "
        "paper's vacuum+tmsv, vacuum+squeezed, symmetric+tmsv, symmetric+squeezed",
    )


def add_profile(parser: ArgumentParser, *, photons: bool = True, squeezing: bool = True) -> None:
    group = parser.add_argument_group("the bench")
    group.add_argument(
        "--profile", metavar="NAME|FILE", help="its limits, loss and noise; see `sf-tomo profiles` (default: ideal)"
    )
    if photons:
        group.add_argument(
            "--max-photons", type=float, metavar="N", help="mean photons entering the device in one shot"
        )
    if squeezing:
        group.add_argument(
            "--max-squeezing-db", type=float, metavar="D", help="limit on every squeezer; 0 means coherent probes only"
        )


def add_model(parser: "ArgumentParser | _ArgumentGroup", default: str = "unitary") -> None:
    parser.add_argument(
        "--model",
        choices=("unitary", "passive", "channel"),
        help=f"what you assume: no loss, linear optics with loss, or any Gaussian device (default: {default})",
    )


def add_claim(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the certificate")
    add_model(group)
    group.add_argument("--delta", type=float, default=0.05, help="probability that it is wrong (default: 0.05)")
    group.add_argument("--nbar", type=float, default=1.0, help="mean photons of the inputs it speaks of (default: 1)")


def add_backend(parser: ArgumentParser, choices: str, default: str | None = "gaussian") -> None:
    parser.add_argument("--backend", default=default, required=default is None, metavar="NAME", help=choices)
    parser.add_argument(
        "--modes", type=int, metavar="M", help="modes of the device, where no DEVICE or server gives them"
    )


def add_connection(parser: ArgumentParser, *, remote: bool = True) -> None:
    group = parser.add_argument_group("reaching the bench")
    group.add_argument(
        "--option",
        type=_key_and_value,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="passed to a driver; repeatable",
    )
    if remote:
        group.add_argument("--url", help="of the lab's server; the token is read from SF_TOMO_TOKEN")
        group.add_argument("--target", metavar="NAME", help="the device's name on the server (default: lab)")
        group.add_argument("--deadline", type=float, metavar="S", help="seconds to wait for one job (default: 3600)")


def add_files(parser: ArgumentParser, *, inputs: bool = False) -> None:
    group = parser.add_argument_group("sample files")
    group.add_argument(
        "--vacuum", metavar="FILE", help="record with the signal blocked: sets the scale of raw readings"
    )
    group.add_argument(
        "--dark", metavar="FILE", help="record with the local oscillator blocked too: sets electronic noise"
    )
    group.add_argument(
        "--units",
        choices=("alpha", "quadrature", "arbitrary"),
        help="default: alpha if complex, else quadrature; for `fit`, arbitrary if the records have no shot-noise scale",
    )
    group.add_argument("--hbar", type=float, help="of quadratures in the files (default: 2)")
    group.add_argument(
        "--columns",
        type=_names,
        metavar="A,B,..",
        help="columns to use, by name or position from 0; name:2 or position:2 if unclear",
    )
    if inputs:
        group.add_argument("--input-columns", type=_names, metavar="A,B,..", help="the same for --inputs")
    for record in ("vacuum", "dark"):
        group.add_argument(
            f"--{record}-columns", type=_names, metavar="A,B,..", help=f"the same for --{record} (default: --columns)"
        )
    group.add_argument(
        "--ordering", choices=("xxpp", "xpxp"), help="of columns whose names do not decide (default: xxpp)"
    )
    group.add_argument("--delimiter", help="a character, tab or space")
    group.add_argument("--decimal", metavar=".|,", help="the decimal mark")
    group.add_argument("--encoding", help="of text files, such as cp1252")
    group.add_argument("--dataset", metavar="NAME", help="array, variable or group in a file that holds several")
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines before the table")
    group.add_argument(
        "--samples-per-shot",
        type=count,
        metavar="N",
        help="rows that a raw trace has for each pulse; their mean is one shot",
    )
    group.add_argument("--pulse-shape", metavar="FILE", help="N heights of the pulse, to weight those rows with")


def add_output(parser: ArgumentParser, *, verbose: bool = False) -> None:
    if verbose:
        parser.add_argument("--verbose", action="store_true", help="print every figure and note, not 12 lines")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
