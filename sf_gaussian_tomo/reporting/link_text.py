"""A link's figures as labelled lines. None of them needs the vacuum."""

from collections.abc import Iterator

from ..estimation.findings import figure_text
from ..grammar import counted
from ..link.figures import Link
from ..thresholds import CLEAR_SCORE


def link_rows(link: Link) -> Iterator[tuple[str, str]]:
    """Every figure, for records that describe no device."""
    snr = "" if link.snr_db is None else f"; signal to noise {link.snr_db:.1f} dB"
    yield "Gain", f"{link.gain:.4g} +- {link.gain_stderr:.1g} in power, all taps together{snr}"
    yield "Alignment", alignment_text(link) or "no delay, frequency offset or wander is seen"
    yield "Memory", _memory_text(link) if link.memory else "none seen"
    if link.compression_db is None or link.compression_db_stderr is None:
        yield "Compression", "not measured: the probes have too few powers"
    elif abs(link.compression_db) < CLEAR_SCORE * link.compression_db_stderr:
        yield "Compression", f"none seen at the peaks (+-{link.compression_db_stderr:.1g} dB)"
    else:
        yield (
            "Compression",
            f"the gain is {link.small_signal_gain:.3g} for small signals, and {abs(link.compression_db):.2f} +- "
            f"{link.compression_db_stderr:.1g} dB {'lower' if link.compression_db > 0 else 'higher'} at the peaks",
        )


def alignment_text(link: Link) -> str:
    """What was taken off the records; empty if nothing was."""
    parts = []
    if link.delay:
        parts.append(f"a delay of {counted(link.delay, 'row')}")
    if link.frequency_offset:
        parts.append(f"an offset of {link.frequency_offset:.6g} cycles a row")
    if link.wander:
        parts.append(f"{figure_text(1e3 * link.wander)} mrad of phase wander (rms)")
    return f"removed {', '.join(parts)}" if parts else ""


def _memory_text(link: Link) -> str:
    parts = [f"{figure_text(100 * link.memory)}% of the signal's power is outside the main tap"]
    if link.skew is not None and abs(link.skew) >= 0.05:
        parts.append(f"Q {'lags' if link.skew > 0 else 'leads'} I by {abs(link.skew):.2f} rows")
    if link.imbalance_db is not None and abs(link.imbalance_db) >= 0.1:
        parts.append(f"Q has {abs(link.imbalance_db):.1f} dB {'more' if link.imbalance_db > 0 else 'less'} gain than I")
    parts += [f"an echo at {echo:+,} rows" for echo in link.echoes]
    if link.has_image:
        parts.append("the receiver's I and Q differ, so its response changes as the phase turns")
    return "; ".join(parts)
