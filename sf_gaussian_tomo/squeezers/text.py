"""A squeezer's figures in words, for the terminal and the page."""

import math

from ..readers.table import listing
from .measurement import Measurement


def with_error(value: float | None, stderr: float | None, sign: str = "") -> str:
    """To the second digit of an error that starts with 1 or 2, and otherwise to its first.

    >>> with_error(-6.4321, 0.068), with_error(0.84123, 0.0023), with_error(11.4, 0.02, "+"), with_error(None, None)
    ('-6.43 +- 0.07', '0.8412 +- 0.0023', '+11.400 +- 0.020', 'not measured')
    """
    if value is None or stderr is None:
        return "not measured"
    digits = max(-math.floor(math.log10(max(stderr, 1e-9) / 3)), 0)
    return f"{value:{sign}z.{digits}f} +- {stderr:.{digits}f}"


def _level(value: float | None, stderr: float | None) -> str:
    return "not measured" if value is None else f"{value:+z.2f} +- {max(stderr or 0, 0.005):.2f} dB"


def verdict(result: Measurement) -> str:
    if not result.reliable:
        cause = next(check for check in result.checks if check.spoils_data and not check.follows)
        return f"NOT RELIABLE: the {cause.name.replace('_', ' ')} check failed."
    if set(result.kinds) == {"vacuum"}:
        return "VACUUM: the noise cannot be told from the shot noise."
    level, stderr = result.squeezing_db[result.shown], result.squeezing_db_stderr[result.shown]
    if level is None or stderr is None or level > -2 * stderr:
        return "NO SQUEEZING is seen: the noise does not fall below the shot noise."
    if result.antisqueezing_db[result.shown] is None:
        return f"ONE AXIS ONLY: the noise is {-level:.2f} dB below the vacuum record's."
    at_best = ", at best" if len(set(result.squeezing_db) - {None}) > 1 else ""
    return f"SQUEEZED: {-level:.2f} dB below the shot noise{at_best}."


def figure_rows(result: Measurement) -> list[tuple[str, str]]:
    lows = list(map(_level, result.squeezing_db, result.squeezing_db_stderr))
    highs = list(map(_level, result.antisqueezing_db, result.antisqueezing_db_stderr))
    pumps = [""] * len(lows) if result.pump is None else [f" at a pump of {pump:g}" for pump in result.pump]
    # Traces that show one state share a row.
    states: dict[tuple[float | None, float | None, str], list[int]] = {}
    for index, state in enumerate(zip(result.squeezing_db, result.antisqueezing_db, pumps, strict=True)):
        states.setdefault(state, []).append(index)
    rows = [
        (listing([result.traces[index] for index in own], 2), f"{lows[own[0]]} and {highs[own[0]]}{pumps[own[0]]}")
        for own in states.values()
    ]
    if len(rows) == 1:
        rows = [("Squeezing", lows[0]), ("Antisqueezing", highs[0])]
    if result.efficiency_range is not None and result.phase_noise_range is not None:
        efficiency = "{:.3f} to {:.3f}".format(*result.efficiency_range)
        if result.efficiency is not None:
            efficiency = with_error(result.efficiency, result.efficiency_stderr)
        noise = f"at most {1e3 * result.phase_noise_range[1]:.0f}"
        if result.phase_noise is not None and result.phase_noise_stderr is not None:
            noise = with_error(1e3 * result.phase_noise, 1e3 * result.phase_noise_stderr)
        rows += [("Efficiency", f"{efficiency}, from source to detector"), ("Phase noise", f"{noise} mrad rms")]
    if result.threshold is not None:
        rows.append(("Threshold", with_error(result.threshold, result.threshold_stderr)))
    return rows


def headline(result: Measurement) -> str:
    count, kinds = len(result.traces), ", ".join(dict.fromkeys(result.kinds))
    if kinds == "table":
        return f"A table of {count} row(s)."
    band = "" if result.band is None else f", from {result.band[0] / 1e6:g} to {result.band[1] / 1e6:g} MHz"
    taken_out = " Electronic noise is taken out." if "Dark record" in result.inputs else ""
    return f"{count} trace{'s' if count > 1 else ''} ({kinds}){band}.{taken_out}"


def advice(result: Measurement) -> list[str]:
    """What the checks found, and what the data leave open."""
    lines = [check.message for check in result.checks if not check.passed and not check.follows]
    if result.phase_noise is None and result.efficiency_range is not None and result.phase_noise_range is not None:
        (least, most), noise = result.efficiency_range, 1e3 * result.phase_noise_range[1]
        lines.append(
            f"These data cannot tell loss from phase noise of up to {noise:.0f} mrad. The efficiency lies between "
            f"{least:.3f} and {most:.3f}. Higher pump powers or a long scanned trace narrow this."
        )
    return lines


def summarise(result: Measurement) -> str:
    rows = figure_rows(result)
    width = max(len(label) for label, _ in rows)
    lines = [verdict(result), headline(result), *(f"  {label:<{width}}  {text}" for label, text in rows)]
    return "\n".join([*lines, *advice(result), *(f"Note: {note}" for note in result.notes)])
