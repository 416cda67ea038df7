"""Fits a check's advice to the run: it names only the options that the run can take and has not been given."""

from dataclasses import replace

from ..backends.kinds import Files, FromRecords, stored_kind
from ..estimation.findings import Check
from ..storage.folder import RunFolder


def with_fitting_advice(checks: tuple[Check, ...], folder: RunFolder) -> tuple[Check, ...]:
    advice = _advice(folder)
    return tuple(
        replace(check, message=check.message.removesuffix(check.advice) + advice[check.name], advice=advice[check.name])
        if check.advice and check.name in advice
        else check
        for check in checks
    )


def _advice(folder: RunFolder) -> dict[str, str]:
    kind = stored_kind(folder.config.backend)
    files = kind.files if isinstance(kind, FromRecords) else kind if isinstance(kind, Files) else None
    lacking = [f"`{name}=`" for name in ("vacuum", "dark") if files is not None and not folder.journal.entry(name)]
    ways = [] if folder.config.uses_reference else ["a `reference=` run"]
    ways += [f"{' and '.join(lacking)} records" if len(lacking) > 1 else f"a {lacking[0]} record"] if lacking else []
    measure = f", or measure it with {' or with '.join(ways)}" if ways else ""
    if files is None:
        units = "check that the samples are in our units, which docs/conventions.md gives"
    elif folder.journal.entry("vacuum"):
        units = "check that the vacuum record was taken with the same gain and oscillator power"
    elif files.units or files.hbar:
        units = "check the units that were declared, or give a `vacuum=` record"
    else:
        units = "declare the units with `units='alpha'`, `hbar=` or `vacuum=`"
    return {
        "loss": f"If some is the bench's, state it in the profile{measure}.",
        "excess_noise": f"If it is the bench's noise, state it in the profile{measure}. Check the units too.",
        "units": f"This is probably a units mistake: {units}. Otherwise the profile overstates the bench's noise.",
    }
