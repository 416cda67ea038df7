"""Starts runs. Everything that can be refused is refused before the folder is made."""

import secrets
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..backends.interface import Backend, BenchSetup, QueuedBackend
from ..backends.kinds import BackendChoice, BackendKind, kind_of
from ..backends.kinds.kind import Request
from ..bench.model import BenchModel
from ..bench.profile import Profile
from ..bench.reference import Reference
from ..devices.loading import Device, name_of, notes_on, with_matrices_read
from ..errors import InputError
from ..gaussian.channel import Channel
from ..interrupts import safe_stops
from ..limits import MAX_MODES, MAX_SHOTS
from ..planning.paper_sizing import sized_by_the_paper
from ..planning.plan import refuse_hopeless
from ..protocols.entangled import ENTANGLED, SQUEEZED
from ..protocols.task import Task, whole_number
from ..results import Result
from ..storage.config import FilePath, RunConfig
from ..storage.folder import new_folder
from .references import reference_from
from .runner import advance


def run(
    device: Device | None = None,
    *,
    shots: float | None = None,
    epsilon: float | None = None,
    out: FilePath | None = None,
    protocol: str = "auto",
    backend: BackendChoice = "gaussian",
    modes: int | None = None,
    profile: FilePath | Profile | None = None,
    max_photons: float | None = None,
    max_squeezing_db: float | None = None,
    max_shots: float | None = None,
    delta: float = 0.05,
    nbar: float = 1.0,
    reference: FilePath | Result | None = None,
    seed: int | None = None,
    bounds: str = "tight",
    z: float | None = None,
    model: str | None = None,
    matrix: str | None = None,
    reference_age: float | None = None,
) -> Result:
    """Learn a device in exactly `shots` uses of it, or until `epsilon` is certified.

    Args:
        device: For a dry run or OptQC: a file, a run, an `sf.Program`, a matrix, or a dict holding S (and r), U, or
            X, Y and d.
        shots: Uses of the device, over all stages. Give this or `epsilon`.
        epsilon: The diamond distance to certify, from 0 to 0.9.
        out: A new folder for the run. Without one, a dry run leaves nothing on disk.
        protocol: "auto" (the best that the limits allow), "coherent", "entangled", "squeezed", or one of the paper's.
        backend: "gaussian", "files", a driver's name, a `Simulator`, `Files`, `Remote`, `OptQC` or `Driver`, or an
            object with `run(job)`.
        modes: The device's number of modes, where neither `device` nor a server gives it.
        profile: The bench's limits, loss and noise: a built-in name, a TOML file or a `Profile`. Default: "ideal".
        max_photons: Mean photons entering the device in one shot, in place of the profile's limit.
        max_squeezing_db: The limit on every squeezer in dB, in place of the profile's. 0 means coherent probes only.
        max_shots: A budget of shots for `epsilon`. Without one, more than 2e7 are refused.
        delta: The probability that the certificate is wrong.
        nbar: The mean photon number of the inputs that the certificate speaks of.
        reference: A `reference_run`, used in place of the profile's loss and noise.
        seed: Chooses the probes, and makes a dry run repeatable.
        bounds: "tight" sizes `epsilon` from a pilot, and "paper" by the paper's theorem.
        z: For the paper's theorem, a bound on the norm of S: 2 for 6 dB. Default: that of `device`.
        model: What you assume of the device: "unitary" (the default), "passive" (linear optics with loss) or
            "channel" (nothing but that it is Gaussian). It chooses what `epsilon` must certify.
        matrix: What a table or array given as `device` holds, where its form does not say: "U", "S", "X" or "pairs".
        reference_age: Seconds between the reference and this run. Default: from their clocks, and 0 in a dry run.

    Returns:
        The estimates, checks and certificate.

    Raises:
        InputError: If an argument or a file cannot be used.
        BackendError: If the bench or the disk fails. `resume` continues the run.
        WaitingForSamples: Once the files backend has written its jobs.

    >>> result = run({"S": np.diag([0.5, 2.0])}, shots=2000, seed=1)
    >>> np.diagonal(result.unitary.S).round(2).tolist()
    [0.5, 2.0]
    """
    kind, device = kind_of(backend), with_matrices_read(device, matrix)
    request = Request(device, modes, profile, max_photons, max_squeezing_db)
    kind = kind.for_device(request)
    setup, truth = kind.survey(request)
    measured = reference_from(reference, setup.modes, reference_age)
    calibrated = (measured is not None and measured.sources is None) or kind.calibrates()
    task = Task(
        setup.modes,
        setup.profile,
        protocol,
        shots,  # type: ignore[arg-type]
        epsilon,
        max_shots,  # type: ignore[arg-type]
        delta,
        nbar,
        kind.is_live,
        calibrated,
        model=model,
    )
    if bounds == "paper":
        task = sized_by_the_paper(task, z, truth)
    elif bounds != "tight":
        raise InputError(f"`bounds=` must be tight or paper, not {bounds}.")
    elif z is not None:
        raise InputError("`z=` is needed only with `bounds='paper'`: a pilot measures it. Leave it out.")
    config = RunConfig(
        task, {}, _seed(seed, kind), None if device is None else name_of(device), device_notes=notes_on(device)
    )
    return _start(config, out, kind, backend, truth, measured)


def reference_run(
    modes: int | None = None,
    *,
    shots: float,
    out: FilePath | None = None,
    backend: BackendChoice = "gaussian",
    profile: FilePath | Profile | None = None,
    max_photons: float | None = None,
    seed: int | None = None,
    protocol: str | None = None,
) -> Result:
    """Measure the bench with the device bypassed, for a later `run(..., reference=...)`.

    Args:
        modes: The number of channels, unless a server gives it.
        shots: About twice as many as the runs that it will serve.
        out: A new folder for the run. Only a dry run can do without.
        backend: As in `run`.
        profile: As in `run`.
        max_photons: Mean photons in one shot, in place of the profile's limit.
        seed: Makes a dry run repeatable.
        protocol: "entangled" or "squeezed" also measures the squeezers, so that later runs may use them. The default
            does that if the profile declares their loss or jitter.

    Returns:
        The bench's gain, phase and noise. Its `unfit_as_reference` says if it cannot serve.

    Raises:
        InputError, BackendError, WaitingForSamples: As in `run`.
    """
    kind = kind_of(backend)
    bypass = Channel.unitary(np.eye(2 * whole_number(modes, "`modes=`", 1, MAX_MODES))) if kind.runs_device else None
    request = Request(bypass, modes, profile, max_photons)
    kind = kind.for_device(request)
    setup, truth = kind.survey(request)
    count = whole_number(shots, "`shots=`", 1, MAX_SHOTS)
    model = "passive" if setup.profile.free_side else None
    task = Task(setup.modes, setup.profile, "coherent", count, chunked=kind.is_live, model=model, measures_bench=True)
    if protocol not in (None, "auto", "coherent", "entangled", "squeezed"):
        raise InputError(f"A reference's `protocol=` must be coherent, entangled or squeezed, not {protocol}.")
    if protocol == "auto" or (protocol is None and not setup.profile.source.has_perfect_squeezers):
        protocol = next(
            (one.name for one in (ENTANGLED, SQUEEZED) if not one.obstacle(task) and not kind.calibrates()), None
        )
    task = replace(task, protocol=protocol or "coherent", coherent_only=protocol is not None and kind.calibrates())
    return _start(RunConfig(task, {}, _seed(seed, kind), bypassed=True), out, kind, backend, truth, None)


@safe_stops()
def _start(
    config: RunConfig,
    out: FilePath | None,
    kind: BackendKind,
    backend: BackendChoice,
    truth: Channel | None,
    reference: Reference | None,
) -> Result:
    task = config.task
    refuse_hopeless(task, BenchModel(task.profile, reference=reference))
    kind.check_room(out, task)
    given = backend if isinstance(backend, Backend | QueuedBackend) else None
    # The bench is opened before the run is stored, so that a wrong name or option leaves no run behind.
    opens = kind.is_live and kind.connects_early and given is None
    connection = kind.connected(BenchSetup(task.modes, task.profile), truth) if opens else nullcontext(given)
    with new_folder(out) as folder, connection as opened:
        if truth is not None:
            folder.save_simulated_device(truth)
        if reference is not None:
            folder.save_reference(reference)
        kind, task = kind.adopt(folder, task)
        config = replace(config, task=task, backend=kind.stored(), uses_reference=reference is not None)
        folder.save_config(replace(config, draws_quickly=True))
        return advance(folder, opened)


def _seed(seed: int | None, kind: BackendKind) -> int:
    if seed is not None:
        return whole_number(seed, "`seed=`", 0, 2**64)
    return secrets.randbits(48) if kind.is_simulation else 0
