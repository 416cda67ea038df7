"""The first thing that a run says: what the device is, and how well it is known."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..backends.kinds import stored_kind
from ..estimation.estimate.analysis import Certificate, ChannelCertificate
from ..estimation.estimate.models import MODELS, UNITARY
from ..estimation.findings import Size, figure_text
from ..link.figures import Link
from ..protocols.other_models import rough_channel_shots
from ..storage.result import StoredResult

_TERMS = {
    "matrix": "the error of the matrix",
    "noise": "the error of the added noise",
    "displacement": "the error of the displacement",
    "near_lossless": "the lack of loss, which makes small errors count more",
    "output_gains": "the calibration of the bench",
    "input_gains": "the calibration of the sources",
    "noise_floor": "the calibration of the detectors' noise",
}
_LABELS = {"independence": "Correlation", "imbalance": "Receivers"}


def verdict(result: StoredResult) -> str:
    """What the run shows, in a few sentences."""
    if result.run["bypassed"]:
        return "Reference run: the figures describe the bench, with the device bypassed."
    if result.has_failed("signal"):
        return "NO SIGNAL: the outcomes do not depend on the probes, so nothing is known of the device."
    if result.has_failed("units"):
        advice = next(check.advice for check in result.checks if check.name == "units")
        way_out = "" if result.link is None else " If the records have no such scale, give `units='arbitrary'`."
        return (
            "NOT CERTIFIED: the units check failed, so every figure that needs the vacuum is left out. The noise is "
            f"below the shot noise. {advice}".rstrip()
            + way_out
        )
    if result.link is not None and result.is_link_only:
        return _link_verdict(result, result.link)
    if spoiled := [check for check in result.checks if check.spoils_data]:
        causes = ", ".join(check.name.replace("_", " ") for check in spoiled if not check.follows)
        return (
            f"NOT CERTIFIED: the data failed these checks: {causes}. "
            "The estimates and their error bars cannot be trusted."
        )
    certificate, task = result.best_certificate, result.task
    opening = f"{'CERTIFIED' if certificate and result.accuracy_shown else 'MEASURED'}: {_device(result)}"
    known = _claim(result, certificate) if certificate else "The data give error bars, but no certificate."
    sentences = [opening, *_refutation(result), known, *_bench_caveat(result, certificate)]
    if not result.accuracy_shown:
        refuted = f", since the device is not {task.assumed.premise}" if task.assumed.obstacles(result.checks) else ""
        sentences.append(f"ACCURACY{'' if task.epsilon is None else f' {task.epsilon:g}'} NOT SHOWN{refuted}.")
    return " ".join(sentences)


def _refutation(result: StoredResult) -> Iterator[str]:
    model = result.task.assumed
    if result.task.model is not None and model.obstacles(result.checks):
        reason = result.why_not(model) or "it adds noise"
        reason = "it loses or gains light" if model is UNITARY and result.is_lossy else reason
        yield f"MODEL REFUTED: it is not {model.premise}, since {reason}."


def _bench_caveat(result: StoredResult, certificate: Certificate | ChannelCertificate | None) -> Iterator[str]:
    if stored_kind(result.run["backend"]).is_simulation or result.run["uses_reference"]:
        return
    cost = certificate and certificate.per_percent
    yield (
        "With no `reference=` run, these figures include the bench: its leakage, its crosstalk and any loss beyond the "
        f"profile's{f', each 1% of which could add {cost:.2g} to the distance' if cost else ''}."
    )


def _link_verdict(result: StoredResult, link: Link) -> str:
    if faults := [check.name for check in result.checks if check.is_fault]:
        return f"NOT CERTIFIED: the data failed these checks: {', '.join(faults)}. The figures cannot be trusted."
    reasons = []
    if link.memory:
        reasons.append("it has memory: each row answers several probes, so it is not one use of a Gaussian channel")
    if not link.has_scale:
        reasons.append("its units are arbitrary")
    return (
        f"MEASURED: a link with a power gain of {link.gain:.3g}. It has no certificate, since {'; and '.join(reasons)}."
    )


def unconditional_line(result: StoredResult) -> str | None:
    """Sets the channel certificate, or its cost, beside one that assumes more."""
    conditional, general = result.best_certificate, result.channel_certificate
    if conditional is None or _model_of(conditional) == "channel" or result.task.profile.free_side:
        return None
    if general is not None and general.unconditional is not None:
        return f"without that assumption, the channel certificate is {rounded_up(general.unconditional)}"
    shots = rough_channel_shots(replace(result.task, shots=None, epsilon=max(conditional.epsilon, 1e-9)), result)
    cost = "no number of shots would" if math.isinf(shots) else f"roughly {shots:.0e} coherent shots would"
    return (
        f"these shots are too few for a channel certificate, which needs no such assumption; {cost} certify "
        f"{rounded_up(conditional.epsilon)} with `model='channel'`"
    )


def flaw_figures(result: StoredResult) -> list[tuple[str, str]]:
    """A labelled line for each flaw of the bench that was measured and allowed for."""
    handled = [check for check in result.checks if check.handled and not check.follows]
    return [(_LABELS.get(check.name, check.name.replace("_", " ").capitalize()), check.message) for check in handled]


def size_text(size: Size | None) -> str:
    if size is None:
        return ""
    unit = {"%": "%", "correlation": ""}.get(size.unit, f" {size.unit}")
    estimate, upper = f"{figure_text(size.estimate)}{unit}", f"{figure_text(size.upper)}{unit}"
    return estimate if estimate == upper else f"{estimate}, at most {upper}"


def limiting_terms(certificate: Certificate | ChannelCertificate) -> str:
    terms = sorted(certificate.terms.items(), key=lambda term: -term[1])
    shown = [(name, value) for name, value in terms if value > 0.05 * certificate.epsilon]
    return "; ".join(f"{value:.2g} from {_TERMS.get(name, name.replace('_', ' '))}" for name, value in shown)


def rounded_up(bound: float) -> str:
    """Three digits of an upper bound, which must never be shown smaller than it is."""
    return f"{np.ceil(bound / _third_digit(bound) - 1e-9) * _third_digit(bound):.3g}"


def rounded_down(bound: float) -> str:
    """The same for a lower bound."""
    return f"{np.floor(bound / _third_digit(bound)) * _third_digit(bound):.3g}"


def _third_digit(value: float) -> float:
    return 10.0 ** (np.floor(np.log10(value)) - 2) if value > 0 else 1.0


def _model_of(certificate: Certificate | ChannelCertificate) -> str:
    return certificate.model if isinstance(certificate, ChannelCertificate) else "unitary"


def _claim(result: StoredResult, certificate: Certificate | ChannelCertificate) -> str:
    model = _model_of(certificate)
    premises = [f"the device is {MODELS[model].premise}"] * (model != "channel")
    premises += ["the reference's loss and phases lie after it"] * result.run["uses_reference"]
    return (
        f"{'If ' + ' and '.join(premises) + ', it' if premises else 'It'} is within {rounded_up(certificate.epsilon)} "
        f"of the estimate in diamond distance (inputs of mean photon number up to {certificate.nbar:g}), with "
        f"probability {1 - certificate.delta:.10g}{_scope(result, certificate)}."
    )


def _scope(result: StoredResult, certificate: Certificate | ChannelCertificate) -> str:
    if certificate.basis == "proof":
        return ""
    if result.free_phases:
        return " (a large-sample statement, up to the free phases)"
    phases = ", at the run's mean phases" if result.has_failed("drift") else ""
    return f" (a large-sample statement{phases})"


def _device(result: StoredResult) -> str:
    lab, lossy, noisy = result.lab, result.is_lossy, "noise" in (result.not_passive or ())
    spectrum = lab.transmission_spectrum
    light = (
        "no loss seen"
        if not lossy
        else "gain"
        if spectrum.min() > 1
        else "loss"
        if spectrum.max() < 1.001
        else "loss or gain"
    )
    if not result.squeezes:
        span = " to ".join(dict.fromkeys(f"{value:z.1%}" for value in (lab.transmission.min(), lab.transmission.max())))
        kind = f"that transmits {span} of the light" if lossy else f"with {light}"
        kind += " and does not squeeze" if lossy else " and no squeezing"
    elif result.modes == 1 and lab.output_squeezing_db is not None and lab.output_squeezing_db[0] < 0:
        kind = f"that squeezes vacuum to {-lab.output_squeezing_db[0]:.2f} dB below the shot noise, with "
        kind += "loss" if lossy else light
    else:
        kind = f"that squeezes, with {'loss' if lab.transmission_kind == 'power' else light}"
    return f"a {result.modes}-mode device {kind}{', and that adds noise' * noisy}."
