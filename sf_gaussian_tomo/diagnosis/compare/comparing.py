"""Compares a run with a design or with an earlier run."""

from dataclasses import replace

import numpy as np

from ...devices.loading import Device, is_run, load_device, name_of, notes_on, with_matrices_read
from ...errors import InputError, call
from ...estimation.estimate.assumptions import Assumption, assumptions_of
from ...estimation.estimate.lab.transmission import transmissions
from ...estimation.estimate.models import CHANNEL, UNITARY, Model
from ...estimation.estimate.weighted_ports import displacement_weight
from ...estimation.regions import Region
from ...gaussian.channel import Channel, make_physical
from ...gaussian.ports import Freedom, Ports
from ...progress import working
from ...protocols.task import model_named, number_between
from ...results import Result, load_result
from ...storage.config import FilePath
from ...storage.result import UNMEASURED_PHASES
from ...thresholds import SIGNIFICANCE
from .comparison import Comparison, Phases, with_error
from .difference import significance_of
from .drifted_ports import have_drifted, turned_by_drift, without_blame_for_drift
from .fidelity import Fidelity, chip_fidelity, fidelities, has_fidelity, is_trusted
from .judgement import NOT_SHOWN, OUT, TOO_FEW, WITHIN, Bounds, Judgement, by_the_upper_bound, worst
from .measures import channel_measure, chip_measure, diamond_measure, region_of
from .port_freedom import lower_bound_at_any_ports, physical_ports, port_hint

_ASSUMED_NOISE = "A run has too few shots to measure its noise, so the significance assumes quantum-limited noise."
_LOSSY_DEVICE = (
    "The target is lossless and the device is not, so no diamond distance is bounded. Put the expected loss in the "
    "target, or give `model='channel'`."
)
# With a larger relative error than this, a chip's fidelity is mostly the noise behind its dimmest port.
_ROUGHEST_CHIP = 0.3


@working("comparing")
def compare(
    run: FilePath | Result,
    target: Device,
    *,
    tolerance: float | None = None,
    ignore_phases: bool = False,
    ignore_loss: bool = False,
    model: str | None = None,
    matrix: str | None = None,
    min_fidelity: float | None = None,
) -> Comparison:
    """Find how far the device of a run is from a design, or from an earlier run.

    Args:
        run: A finished run, or its folder.
        target: A device in any form that `run` takes, or another run.
        tolerance: The distance that counts as in spec.
        ignore_phases: First give the target the input and output phases that bring it closest.
        ignore_loss: The same for the loss at each input and output.
        model: "unitary", "passive" or "channel": bound the diamond distance from both sides under this assumption,
            and judge by those bounds. Without one, lossy devices are judged by the errors of X, Y and d.
        matrix: What a table or array given as `target` holds, where its form does not say: "U", "S", "X" or "pairs".
        min_fidelity: The `fidelity` that a passive device must be shown to reach, such as 0.999.

    Returns:
        The bounds, the verdict and where the difference lies.

    Raises:
        InputError: If the run or the target cannot be read, their sizes differ, or they have no fidelity to gate on.
    """
    if tolerance is not None:
        tolerance = number_between(tolerance, "`tolerance=`", 1e-12, 1e6)
    own, target = load_result(run), with_matrices_read(target, matrix)
    runs = [own, *([load_result(target)] if is_run(target) else [])]  # type: ignore[arg-type]
    for result in runs:
        result.require_device()
    if runs[-1].modes != own.modes:
        raise InputError(f"{name_of(target)} has {runs[-1].modes} modes, not {own.modes}. Compare runs of one device.")
    design = None if len(runs) > 1 else load_device(target, own.modes)
    unmeasured = any(result.has_unmeasured_phases for result in runs) and not ignore_phases
    if min_fidelity is not None:
        min_fidelity = _checked_minimum(min_fidelity, runs, design)
    free = Freedom(ignore_phases or unmeasured, ignore_loss)
    assumed = None if model is None else model_named(model)
    pair = _Pair(runs, design, free, assumed)
    comparison = replace(pair.comparison(tolerance, min_fidelity), model=model)
    if (comparison.verdict == OUT or comparison.lower_bound > 0) and pair.are_phases_within_drift():
        turned = _Pair(runs, design, free, assumed, is_turned=True)
        comparison = without_blame_for_drift(comparison, turned.comparison(tolerance, min_fidelity))
    if comparison.tolerance_verdict == TOO_FEW:
        comparison = _with_own_model_tried(comparison, runs, design, free)
    caveats = [caveat for result in runs for caveat in result.caveats]
    if unmeasured:
        caveats.insert(0, UNMEASURED_PHASES)
    return replace(comparison, notes=tuple(dict.fromkeys([*comparison.notes, *caveats, *notes_on(target)])))


def _checked_minimum(value: float, runs: list[Result], design: Channel | None) -> float:
    least = number_between(value, "`min_fidelity=`", 0, 1)
    if least in (0, 1):
        raise InputError(f"No data can decide on a `min_fidelity=` of {least:g}. Give one such as 0.999.")
    if runs[0].modes == 1:
        raise InputError("The fidelity of one mode is always 1. Use `tolerance=` in place of `min_fidelity=`.")
    if not has_fidelity(runs[1:], design):
        raise InputError("The target squeezes, so it has no fidelity. Use `tolerance=` in place of `min_fidelity=`.")
    return least


def _with_own_model_tried(
    comparison: Comparison, runs: list[Result], design: Channel | None, free: Freedom
) -> Comparison:
    """Says so if these shots are enough once the device is taken for what a run took it for."""
    for model in dict.fromkeys(run.task.assumed for run in runs):
        if model.name == comparison.model or not all(region_of(run, model) for run in runs):
            continue
        other = _Pair(runs, design, free, model).comparison(comparison.tolerance)
        if other.within_tolerance:
            note = (
                f"These shots are enough under the model that the run was taken with. If the device is "
                f"{model.premise}, it is within the tolerance in diamond distance: give `model={model.name!r}`."
            )
            return replace(comparison, passes_under=model.name, notes=(note, *comparison.notes))
    return comparison


class _Pair:
    """One run and a `design`, or two runs. The second is put behind the ports that bring it closest.

    If it `is_turned`, it gets the closest port phases too, but the lower bound need hold only at those.
    """

    def __init__(
        self, runs: list[Result], design: Channel | None, free: Freedom, model: Model | None, *, is_turned: bool = False
    ) -> None:
        own, self._runs, self._design, self._given = runs[0], runs, design, free
        lossless = [result.why_not(UNITARY) is None for result in runs]
        lossless += [] if design is None else [design.is_unitary()]
        self._unitary = all(lossless) and model in (None, UNITARY)
        self._only_target_lossless = lossless[1] and not lossless[0] and bool(own.failed_checks) and not free.loss
        self._free = Freedom(free.phases or is_turned, free.loss and not all(lossless))
        # Where the device is lossless and the design is not, small errors of X and Y do not mean a small distance.
        self._by_bounds = model is not None or (
            lossless[0] and not lossless[1] and own.certificate is not None and design is not None
        )
        self._model = model or (UNITARY if all(lossless) or self._by_bounds else CHANNEL)
        self._device, self._measured = own.measured, design or runs[1].measured
        device, aim = self._device, self._measured
        if self._unitary:
            device, aim = own.best() or device, design or runs[1].best() or aim
        self._ports = physical_ports(device, aim, self._free, displacement_weight(own.errors))
        self._aim = aim.behind(self._ports)
        self._measure = (diamond_measure if self._unitary else channel_measure)(device, self._aim, runs)
        self._transmissions = transmissions(device.X), transmissions(self._aim.X)

    def are_phases_within_drift(self) -> bool:
        if self._free.phases or not have_drifted(self._runs):
            return False
        return turned_by_drift(self._runs, self._measured.behind(self._ports))[1] >= SIGNIFICANCE

    def comparison(self, tolerance: float | None, min_fidelity: float | None = None) -> Comparison:
        runs, measure, ports, (after, before) = self._runs, self._measure, self._ports, self._transmissions
        behind = self._measured.behind(ports)
        p_value, largest = significance_of(runs, behind, ports, self._free, with_noise=not self._unitary)
        notes = [_ASSUMED_NOISE] if any(result.channel is None for result in runs) else []
        if (p_value < SIGNIFICANCE or have_drifted(runs)) and largest["part"] == "matrix":
            hint = port_hint(self._device, self._measured, self._given)
            if hint:
                notes.append(hint)
        upper, lower, judgement = self._judged(tolerance, p_value < SIGNIFICANCE, notes)
        if tolerance is None:
            judgement = Judgement(None)
        fidelity = of_amplitudes = None
        if has_fidelity(runs, self._design):
            fidelity, of_amplitudes = fidelities(runs, self._measured, ports, self._free)
        gate = Judgement(None) if min_fidelity is None else self._fidelity_judged(fidelity, min_fidelity, notes)
        transmitted = dict(zip(("inputs", "outputs"), np.split(ports.amplitudes**2, 2)[::-1], strict=True))
        return Comparison(
            "diamond" if self._by_bounds else measure.name,
            upper,
            max(0.0, 1 - sum(result.task.delta for result in runs)),
            {
                name: {"difference": float(measure.differences[k]), "radius": float(measure.radii[k])}
                for k, name in enumerate(measure.parts)
            },
            p_value < SIGNIFICANCE,
            p_value,
            largest,
            10 * np.log10(after / before) if min(after.min(), before.min()) > 0 else None,
            Phases(*np.split(ports.angles, 2)[::-1]) if self._given.phases else None,
            tolerance,
            *worst(judgement, gate),
            notes=tuple(notes),
            lower_bound=lower,
            assumptions=self._assumptions(),
            port_transmissions=transmitted if self._given.loss else None,
            fidelity=fidelity.value if fidelity else None,
            fidelity_stderr=fidelity.stderr if fidelity else None,
            amplitude_fidelity=of_amplitudes.value if of_amplitudes else None,
            amplitude_fidelity_stderr=of_amplitudes.stderr if of_amplitudes else None,
            min_fidelity=min_fidelity,
            tolerance_verdict=judgement.verdict,
            fidelity_verdict=gate.verdict,
        )

    def _fidelity_judged(self, fidelity: Fidelity | None, least: float, notes: list[str]) -> Judgement:
        runs = self._runs
        if not all(map(is_trusted, runs)):
            return Judgement(NOT_SHOWN)
        if fidelity is None:
            notes.append("The device squeezes and the target does not, so they have no fidelity.")
            return Judgement(NOT_SHOWN)
        judgement = fidelity.judge(least, runs)
        if self._free.loss and judgement.verdict != OUT:
            judgement = self._with_chip_fidelity_judged(judgement, least, notes)
        if judgement.verdict == TOO_FEW and any(result.errors.rests_on_calibration for result in runs):
            notes.append("The fidelity's error includes the bench's calibration, which more shots do not improve.")
        return judgement

    def _with_chip_fidelity_judged(self, judgement: Judgement, least: float, notes: list[str]) -> Judgement:
        """A dim port counts for little in the fidelity, and a dead one for nothing."""
        if chip_measure(self._runs, self._measured, self._ports).radii[0] > _ROUGHEST_CHIP:
            notes.append("Too little light passes some port to know the chip behind it. Mend it, or take more shots.")
            return Judgement(NOT_SHOWN) if judgement.verdict == WITHIN else judgement
        chip = chip_fidelity(self._runs, self._measured, self._ports, self._free)
        own = chip.judge(least, self._runs)
        if own.verdict != WITHIN:
            notes.append(
                "With its ports' loss taken out, so that dim ports count in full, the chip has the fidelity "
                f"{with_error(chip.value, chip.stderr)}. That too must reach the minimum."
            )
        return worst(judgement, own)

    def _judged(
        self, tolerance: float | None, significant: bool, notes: list[str]
    ) -> tuple[float | None, float, Judgement]:
        """The upper bound, the lower one and the verdict; `notes` gains the reasons."""
        runs, measure, limit = self._runs, self._measure, tolerance or 1.0
        if any(result.has_failed("signal") for result in runs):
            notes[:] = [
                "A run saw no signal, and in the dark all devices look alike. Check the laser, and measure again."
            ]
            return None, 0.0, Judgement(NOT_SHOWN)
        if spoiled := [check.name for result in runs for check in result.checks if check.spoils_data]:
            notes[:] = [
                f"A run failed these checks, so its error bars cannot be trusted: {', '.join(spoiled)}. Measure again."
            ]
            return None, 0.0, Judgement(NOT_SHOWN)
        # A difference that may be all noise has no lower bound to speak of.
        shots, wanted = max(result.shots for result in runs), self._by_bounds or significant
        bounds = self._bounds(self._model) if wanted else None
        # A refuted model leaves the bounds for any channel.
        fallback = self._bounds(CHANNEL) if bounds is None and significant else bounds
        lower = 0.0 if fallback is None else fallback.lower
        if not self._by_bounds:
            upper = measure.value(measure.differences + measure.radii) if measure.guaranteed else None
            judgement = by_the_upper_bound(measure, upper, significant, limit, shots)
            if self._only_target_lossless:
                notes.append(_LOSSY_DEVICE)
                judgement = judgement if judgement.verdict == OUT else Judgement(NOT_SHOWN)
            elif judgement.verdict == WITHIN and lower > limit:
                notes.append(
                    "X, Y and d are within the tolerance, but the diamond distance is not. `model=` judges by that."
                )
        elif bounds is not None:
            upper, judgement = bounds.upper, bounds.judge(significant, limit, shots)
        else:
            upper, (note, verdict) = None, self._why_unbounded()
            judgement = Judgement(OUT if lower > limit else verdict)
            notes.append(note)
        if tolerance and self._free.loss and judgement.verdict != OUT:
            judgement = self._with_chip_judged(judgement, significant, tolerance, shots, notes)
        if tolerance and judgement.shots_needed and any(result.errors.rests_on_calibration for result in runs):
            factor = judgement.shots_needed / shots
            notes.insert(
                0,
                "More shots alone will not do: the bench's calibration must improve too. Lengthen any `vacuum=`, "
                f"`dark=` and `reference=` records about {factor:.2g} times, and cut any uncertainty that the "
                f"profile states, or any drift of the power, about {factor**0.5:.2g} times.",
            )
        return upper, lower, judgement

    def _with_chip_judged(
        self, judgement: Judgement, significant: bool, tolerance: float, shots: int, notes: list[str]
    ) -> Judgement:
        """Behind enough loss every chip is close to every other, so the chip must also pass without its ports."""
        chip = chip_measure(self._runs, self._measured, self._ports)
        upper = chip.value(chip.differences + chip.radii)
        own = by_the_upper_bound(chip, upper, significant, tolerance, shots)
        if own.verdict == WITHIN:
            return judgement
        notes.append(
            f"Without its ports' loss the chip itself, by sqrt(1 - F), is {chip.differences[0]:.2g} from the target, "
            f"and at most {upper:.2g}. That too must be within the tolerance."
        )
        return worst(own, judgement)

    def _bounds(self, model: Model) -> Bounds | None:
        regions: list[Region] = [region for result in self._runs if (region := region_of(result, model))]
        if len(regions) < len(self._runs):
            return None
        ports, nbar, target = self._ports, self._runs[0].task.nbar, self._design or regions[1].estimate
        if self._design is None:
            # Loss cannot move two devices apart, so the second run's own error bound holds behind it. Gain could.
            ports = Ports(ports.angles, np.minimum(ports.amplitudes, 1))
        behind = target.behind(ports)
        behind = replace(behind, Y=make_physical(behind.X, behind.Y)) if self._free.loss else behind
        bounds = Bounds(regions, behind, nbar, only_turned=not self._free.loss)
        if self._given.phases or self._free.loss:
            slacks = [region.slack for region in regions]
            bounds.lower = min(
                bounds.lower, lower_bound_at_any_ports(regions[0].estimate, target, self._free, slacks, nbar)
            )
        return bounds

    def _why_unbounded(self) -> tuple[str, str]:
        model = self._model
        result = next(result for result in self._runs if region_of(result, model) is None)
        if model is not CHANNEL and (reason := result.why_not(model)) is not None:
            return f"The data show that the device is not {model.premise}: {reason}. Use `model='channel'`.", NOT_SHOWN
        if result.task.assumed is model and result.assumptions:
            return "A run has no confidence region under this model; its notes say why.", TOO_FEW
        again = call("resume", result.folder or "RUN", model=model.name)
        return f"A run has no confidence region under this model. Analyse it again with {again}.", NOT_SHOWN

    def _assumptions(self) -> tuple[Assumption, ...]:
        """Of two runs' versions of an assumption, the one that is confirmed less."""

        def doubt(item: Assumption) -> float:
            return np.inf if item.excluded is None else item.excluded

        found: dict[str, Assumption] = {}
        for run in self._runs:
            for item in assumptions_of(run, self._model, run.task.delta, uses_reference=run.run["uses_reference"]):
                found[item.name] = max(found.get(item.name, item), item, key=doubt)
        return tuple(found.values())
