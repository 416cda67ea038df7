"""The first thing that a run says: what the device is, and how well it is known."""

import math
from dataclasses import replace

import numpy as np

from ..backends.kinds import stored_kind
from ..estimation.estimate.analysis import Certificate, ChannelCertificate
from ..estimation.estimate.models import MODELS, UNITARY
from ..grammar import with_article
from ..link.figures import Link
from ..protocols.other_models import rough_channel_shots
from ..storage.result import StoredResult
from .check_text import check_name

_TERMS = {
    "matrix": "the error of the matrix",
    "noise": "the error of the added noise",
    "displacement": "the error of the displacement",
    "near_lossless": "the lack of loss, which makes small errors count more",
    "output_gains": "the calibration of the bench",
    "input_gains": "the calibration of the sources",
    "noise_floor": "the calibration of the detectors' noise",
}


def verdict(result: StoredResult) -> str:
    """What the run shows, in a few sentences."""
    if (other := _verdict_without_device(result)) is not None:
        return other
    return _joined(_opening(result), _refutation(result), _claim(result), _bench_caveat(result), _shortfall(result))


def short_verdict(result: StoredResult) -> list[str]:
    """The same in fewer words, as paragraphs."""
    if (other := _verdict_without_device(result)) is not None:
        paragraphs = [other, unfit_reference(result)]
    elif (certificate := result.best_certificate) is None:
        paragraphs = [_opening(result), _joined(_failures(result), _claim(result), _bench_caveat(result))]
    else:
        paragraphs = [_opening(result), _failures(result), _short_claim(result, certificate), _bench_caveat(result)]
    return [text for text in paragraphs if text]


def device_verdict(result: StoredResult) -> list[str]:
    """For the page of a run that `describes_a_device`: what it is, then how sure that is, as paragraphs."""
    beside = unconditional_line(result)
    claim = _joined(_claim(result), f"{beside[0].upper()}{beside[1:]}." if beside else "")
    paragraphs = [_joined(_opening(result), _failures(result)), claim, _bench_caveat(result)]
    return [text for text in paragraphs if text]


def unfit_reference(result: StoredResult) -> str | None:
    """Why a run that was taken as a reference cannot serve as one."""
    flaw = result.unfit_as_reference if result.run["bypassed"] else None
    return flaw and f"This run is unfit as a reference: {flaw}"


def describes_a_device(result: StoredResult) -> bool:
    """Whether the run gives a device, with error bars that hold."""
    return _verdict_without_device(result) is None


def _verdict_without_device(result: StoredResult) -> str | None:
    if result.run["bypassed"]:
        return "Reference run: the figures describe the bench, with the device bypassed."
    if result.has_failed("signal"):
        return "NO SIGNAL: the outcomes do not depend on the probes, so nothing is known of the device."
    if result.has_failed("units") and not result.has_failed("wiring"):
        return _joined(
            "NOT CERTIFIED: the units check failed, so every figure that needs the vacuum is left out.",
            "The noise is below the shot noise.",
            next(check.advice for check in result.checks if check.name == "units"),
            "" if result.link is None else "If the records have no such scale, give `units='arbitrary'`.",
        )
    if result.link is not None and result.is_link_only:
        return _link_verdict(result, result.link)
    if spoiled := [check for check in result.checks if check.spoils_data]:
        causes = ", ".join(check_name(check) for check in spoiled if not check.follows)
        return (
            f"NOT CERTIFIED: the data failed these checks: {causes}. "
            "The estimates and their error bars cannot be trusted."
        )
    return None


def _joined(*sentences: str) -> str:
    return " ".join(sentence for sentence in sentences if sentence)


def _opening(result: StoredResult) -> str:
    word = "CERTIFIED" if result.best_certificate and result.accuracy_shown else "MEASURED"
    noise = ", and that adds noise" if "noise" in (result.not_passive or ()) else ""
    return f"{word}: {with_article(result.modes)}-mode device {_behaviour(result)}{noise}."


def _failures(result: StoredResult) -> str:
    refutation = _refutation(result)
    return _joined(refutation, _shortfall(result, with_reason=not refutation))


def _refutation(result: StoredResult) -> str:
    model = result.task.assumed
    if result.task.model is None or not model.obstacles(result.checks):
        return ""
    if model is UNITARY and result.is_lossy:
        reason = "it loses or gains light"
    else:
        reason = result.why_not(model) or "it adds noise"
    return f"MODEL REFUTED: it is not {model.premise}, since {reason}."


def _shortfall(result: StoredResult, *, with_reason: bool = True) -> str:
    if result.accuracy_shown:
        return ""
    epsilon, model = result.task.epsilon, result.task.assumed
    reason = f", since the device is not {model.premise}" if with_reason and model.obstacles(result.checks) else ""
    return f"ACCURACY{'' if epsilon is None else f' {epsilon:g}'} NOT SHOWN{reason}."


def _bench_caveat(result: StoredResult) -> str:
    if stored_kind(result.run["backend"]).is_simulation or result.run["uses_reference"]:
        return ""
    cost = result.best_certificate and result.best_certificate.per_percent
    price = f", each 1% of which could add {cost:.2g} to the distance" if cost else ""
    return (
        "With no `reference=` run, these figures include the bench: its leakage, its crosstalk and any loss beyond the "
        f"profile's{price}."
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


def unconditional_bound(result: StoredResult) -> str | None:
    """The channel certificate, where the run's own assumes more."""
    general = result.channel_certificate
    if not _is_conditional(result) or general is None or general.unconditional is None:
        return None
    return rounded_up(general.unconditional)


def unconditional_line(result: StoredResult) -> str | None:
    """Sets the channel certificate, or its cost, beside one that assumes more."""
    conditional = result.best_certificate
    if conditional is None or not _is_conditional(result):
        return None
    if (bound := unconditional_bound(result)) is not None:
        return f"without that assumption, the channel certificate is {bound}"
    shots = rough_channel_shots(replace(result.task, shots=None, epsilon=max(conditional.epsilon, 1e-9)), result)
    cost = "no number of shots would" if math.isinf(shots) else f"roughly {shots:.0e} coherent shots would"
    return (
        f"these shots are too few for a channel certificate, which needs no such assumption; {cost} certify "
        f"{rounded_up(conditional.epsilon)} with `model='channel'`"
    )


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


def _is_conditional(result: StoredResult) -> bool:
    certificate = result.best_certificate
    return certificate is not None and _model_of(certificate) != "channel" and not result.task.profile.free_side


def _model_of(certificate: Certificate | ChannelCertificate) -> str:
    return certificate.model if isinstance(certificate, ChannelCertificate) else "unitary"


def _claim(result: StoredResult) -> str:
    if (certificate := result.best_certificate) is None:
        return "The data give error bars, but no certificate."
    premises = []
    if (model := _model_of(certificate)) != "channel":
        premises.append(f"the device is {MODELS[model].premise}")
    if result.run["uses_reference"]:
        premises.append("the reference's loss and phases lie after it")
    subject = f"If {' and '.join(premises)}, it" if premises else "It"
    scope = "" if certificate.basis == "proof" else f" ({_large_sample_scope(result)})"
    return (
        f"{subject} is within {rounded_up(certificate.epsilon)} of the estimate in diamond distance (inputs of mean "
        f"photon number up to {certificate.nbar:g}), with probability {1 - certificate.delta:.10g}{scope}."
    )


def _short_claim(result: StoredResult, certificate: Certificate | ChannelCertificate) -> str:
    """The reference's premise is left to the line on what cannot be tested."""
    model = _model_of(certificate)
    subject = "Predicted" if model == "channel" else f"If it is {MODELS[model].premise}, predicted"
    basis = "proved under the run's assumptions" if certificate.basis == "proof" else _large_sample_scope(result)
    photons = f"{certificate.nbar:g} photon{'' if certificate.nbar == 1 else 's'}"
    return (
        f"{subject} probabilities are within {rounded_up(certificate.epsilon)} (diamond distance, mean input <= "
        f"{photons}) at {100 * (1 - certificate.delta):.10g}% confidence: {basis}."
    )


def _large_sample_scope(result: StoredResult) -> str:
    if result.free_phases:
        return "a large-sample statement, up to the free phases"
    if result.has_failed("drift"):
        return "a large-sample statement, at the run's mean phases"
    return "a large-sample statement"


def _behaviour(result: StoredResult) -> str:
    lab = result.lab
    if not result.squeezes:
        if not result.is_lossy:
            return "with no loss seen and no squeezing"
        ends = dict.fromkeys(f"{value:z.1%}" for value in (lab.transmission.min(), lab.transmission.max()))
        return f"that transmits {' to '.join(ends)} of the light and does not squeeze"
    if result.modes == 1 and lab.output_squeezing_db is not None and lab.output_squeezing_db[0] < 0:
        light = "loss" if result.is_lossy else "no loss seen"
        return f"that squeezes vacuum to {-lab.output_squeezing_db[0]:.2f} dB below the shot noise, with {light}"
    return f"that squeezes, with {_light_of_a_squeezer(result)}"


def _light_of_a_squeezer(result: StoredResult) -> str:
    spectrum = result.lab.transmission_spectrum
    if result.lab.transmission_kind == "power":
        return "loss"
    if not result.is_lossy:
        return "no loss seen"
    if spectrum.min() > 1:
        return "gain"
    return "loss" if spectrum.max() < 1.001 else "loss or gain"
