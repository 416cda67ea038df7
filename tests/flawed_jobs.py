"""Jobs from a flawed bench, drawn as job means and scatter without any shots. Its physics is its own."""

from dataclasses import dataclass, field

import numpy as np
import scipy.stats

from sf_gaussian_tomo.bench.model import BenchModel
from sf_gaussian_tomo.bench.profile import load_profile
from sf_gaussian_tomo.estimation.data.jobs import Jobs
from sf_gaussian_tomo.protocols.protocol import COHERENT
from sf_gaussian_tomo.protocols.schedule import schedule
from sf_gaussian_tomo.protocols.task import Task


def uneven_chip(modes, rng):
    unitary = scipy.stats.unitary_group.rvs(modes, random_state=rng) if modes > 1 else np.eye(1)
    return np.sqrt(rng.uniform(0.5, 0.9, (modes, 1))) * unitary * np.sqrt(rng.uniform(0.5, 0.9, modes))


def profile_with(**sections):
    base = {
        "source": {"efficiency": 0.9, "max_squeezing_db": 0.0},
        "detector": {"efficiency": 0.6, "electronic_noise": 0.1, "kind": "heterodyne"},
        "jobs": {"shot_rate": 1e6, "overhead_seconds": 0.5},
    }
    return load_profile({name: base.get(name, {}) | sections.get(name, {}) for name in {*base, *sections}})


def aligned(estimate, truth):
    """The truth with the port phases that bring it closest to the estimate."""
    for _ in range(200):
        truth = truth * np.exp(1j * np.angle(np.sum(estimate * truth.conj(), axis=1, keepdims=True)))
        truth = truth * np.exp(1j * np.angle(np.sum(estimate * truth.conj(), axis=0)))
    return truth


def infidelity(estimate, truth):
    overlap = abs(np.vdot(aligned(estimate, truth), estimate)) ** 2
    return 1 - overlap / (np.sum(np.abs(estimate) ** 2) * np.sum(np.abs(truth) ** 2))


def walk(rate):
    return lambda times, rng, ports: np.cumsum(rate * np.sqrt(0.5) * rng.normal(size=(len(times), ports)), axis=0)


@dataclass
class Flaws:
    """`phases` and `power` map (the jobs' times from 0 to 1, a generator, a number of ports) to a row for each job."""

    declared: dict = field(default_factory=dict)
    phases: object = None
    power: object = None
    modulator: object = None
    imbalance: complex = 0


def flawed_jobs(U, flaws, rng, shots=1_000_000, probes=0):
    """The jobs of a heterodyne run, and the device at the run's mean phases. `probes` seeds those."""
    m, profile = len(U), profile_with(**flaws.declared)
    task = Task(m, profile, "coherent", shots, chunked=False, model="passive")
    design = COHERENT.design(task)
    settings = schedule(task, design.pattern, shots, "main", seed=(probes,) * bool(probes))
    probes, counts = np.array([s.probe for s in settings]), np.array([s.shots for s in settings])
    times = np.linspace(0, 1, len(settings))
    phases = flaws.phases(times, rng, 2 * m) if flaws.phases else np.zeros((len(times), 2 * m))
    mean = np.exp(1j * phases.mean(axis=0))
    for side, ports in ((profile.source, slice(m)), (profile.detector, slice(m, None))):
        phases[:, ports] += (side.phase == "free") * rng.uniform(0, 2 * np.pi, (len(times), m))
    alpha = (probes[:, :m] + 1j * probes[:, m:]) / 2
    alpha = flaws.modulator(alpha) if flaws.modulator else alpha
    alpha = alpha * (np.sqrt(1 + flaws.power(times, rng, 1)) if flaws.power else 1)
    alpha = np.sqrt(0.9 * 0.6) * (alpha * np.exp(1j * phases[:, :m])) @ U.T * np.exp(1j * phases[:, m:])
    alpha = alpha + flaws.imbalance * alpha.conj()
    means = 2 * np.hstack([alpha.real, alpha.imag]) + rng.normal(size=probes.shape) * np.sqrt(2.2 / counts[:, None])
    keys, pools = [(s.period, s.dim, round(s.probe @ s.probe)) for s in settings], []
    response = BenchModel(profile).response(design.arrangements[0])
    for key in dict.fromkeys(keys):
        jobs = np.array([other == key for other in keys])
        dof = int(np.sum(counts[jobs] - 1))
        root = rng.normal(size=(min(dof, 2 * m), 2 * m))
        scatter = root.T @ root if dof <= 2 * m else scipy.stats.wishart.rvs(dof, np.eye(2 * m), random_state=rng)
        middles = (np.cumsum(counts) - counts / 2)[jobs]
        sums = counts[jobs], np.sqrt(0.9) * probes[jobs], means[jobs], 2.2 * scatter
        pools.append(Jobs.of(response, *sums, times=middles, dim=key[1], power=key[2]))
    return Jobs.joined(pools), mean[m:, None] * U * mean[:m]
