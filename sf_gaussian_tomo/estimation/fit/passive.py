"""The efficient estimator of a passive device: weighted least squares for a complex matrix, at O(m^3) a step."""

from dataclasses import replace

import numpy as np

from ...gaussian.passive_bound import nearest_contraction
from ...gaussian.symplectic import (
    Array,
    bogoliubov,
    from_transfer_matrix,
    spectral_norm,
    stacked_bogoliubov,
    times_omega,
)
from .slope import Noise, Slope
from .squares import Squares

_MOST_SWEEPS = 400
# Entries are weighed one by one, so their summed squares are allowed this much more for their correlations.
_CORRELATION_MARGIN = 1.2


def passive_part(matrix: Array) -> Array:
    """The part of a real matrix that commutes with Omega, and so acts as a complex matrix."""
    return from_transfer_matrix(bogoliubov(matrix)[0])


class ActivePart:
    """V in a -> U a + V a*, split into diag(e) conj(U), which unbalanced receivers could give, and the rest.

    Attributes:
        size: The operator norm of V.
        e, e_stderr: For each receiver. The error of a real or imaginary part includes the bench's calibration.
        from_bench: The part of that error which more shots do not lower.
        p_value_of_e, p_value_of_rest, p_value: The chance that a passive device shows as much: in each, and in all.
    """

    def __init__(self, slope: Slope) -> None:
        (U, V), gains, tail = bogoliubov(slope.X), slope.gain_errors, slope.rows.p_value
        m, D = len(U), gains.matrices
        # Of the real part of an entry of V, and of its imaginary part.
        variance = slope.shot_variances.reshape(2, m, 2, m).sum(axis=(0, 2)) / 8
        information = np.maximum(np.sum(np.abs(U) ** 2 / variance, axis=1), 1e-100)
        skews = ((D[:, 0, 0] - D[:, 1, 1]) ** 2 + (D[:, 0, 1] + D[:, 1, 0]) ** 2) / 4
        self.from_bench = np.sqrt(np.bincount(gains.modes, skews, minlength=m))
        self.size = spectral_norm(V)

        def split(V: Array) -> tuple[Array, Array]:
            e = np.sum(V * U / variance, axis=-1) / information
            return e, np.abs(V - e[..., None] * U.conj()) ** 2 / variance

        self.e, rest = split(V)
        self.e_stderr = np.hypot(information**-0.5, self.from_bench)
        if slope.is_uneven:
            e_draws, rest_draws = split(stacked_bogoliubov(slope.draws)[1])
            self.e_stderr = np.sqrt(np.mean(np.abs(e_draws) ** 2, axis=0) / 2)
            seen, drawn = (np.sum(np.abs(e / self.e_stderr) ** 2, axis=-1) for e in (self.e, e_draws))
            self.p_value_of_e = Squares.of(drawn, slope.known_dof).p_value(seen)
            of_rest = Squares.of(rest_draws.sum(axis=(1, 2)), slope.known_dof).p_value(rest.sum())
            self.p_value_of_rest, largest = of_rest if m > 1 else 1.0, 1.0
        else:
            along = np.abs(self.e / self.e_stderr) ** 2
            self.p_value_of_e = tail(float(along.sum()), 2 * m)
            self.p_value_of_rest = tail(float(rest.sum()) / _CORRELATION_MARGIN, 2 * m * (m - 1)) if m > 1 else 1.0
            largest = m * m * tail(max(float(along.max()), float(rest.max())) / _CORRELATION_MARGIN, 2)
        self.p_value = (
            self.p_value_of_e if m == 1 else min(1.0, 3 * min(self.p_value_of_e, self.p_value_of_rest, largest))
        )


class PassiveFit:
    """The complex U that best explains a slope, before it is made a contraction.

    Its error has at most the covariance of rows^(1/2) Z gram^(-1/2), for complex normal Z with E |z|^2 = 1. That is
    exact if the detectors or the probes treat x and p alike.

    Attributes:
        X: the action of U on quadratures.
        rows: the row covariance, in its real form.
        gram: the probes' Gram matrix, in its real form.
        gain: the most that the fit enlarges the operator norm of an error in the slope.

    Raises:
        LinAlgError: if both detectors and probes favour one quadrature so much that the fit does not settle.
    """

    def __init__(self, slope: Slope) -> None:
        precision, identity = np.linalg.inv(slope.rows.covariance), np.eye(len(slope.X))
        rows, self.gram = np.linalg.inv(passive_part(precision)), passive_part(slope.gram)
        left, right = rows @ precision, np.linalg.solve(self.gram, slope.gram).T
        coupling = spectral_norm(left - identity) * spectral_norm(right - identity)
        if not coupling < 0.9:
            raise np.linalg.LinAlgError("both the probes and the detectors nearly miss a quadrature")
        self.X = passive_part(slope.X)
        for _ in range(_MOST_SWEEPS):
            step = passive_part(left @ (slope.X - self.X) @ right)
            self.X = self.X + step
            if np.abs(step).max() <= 1e-15 * np.abs(slope.X).max():
                break
        self.rows = rows / (1 - coupling)
        self.gain = spectral_norm(left) * spectral_norm(right) / (1 - coupling)


def fit_passive(slope: Slope) -> tuple[Array, Slope]:
    """The passive device that best explains a slope.

    Args:
        slope: the unconstrained estimate of X, with its errors.

    Returns:
        The transfer matrix U, which amplifies nothing, and its X as a slope whose `stderr` is that of each entry of
        this fit. Re U and Im U each stand twice in X, so those entries' errors are not independent.

    Raises:
        LinAlgError: if the fit does not settle.
    """
    fit = PassiveFit(slope)
    U = nearest_contraction(bogoliubov(fit.X)[0])
    if (jobs := slope.job_errors) is not None:
        # The passive part of a job's term is the mean of that term and of the same turned by a right angle.
        outputs, inputs = (np.vstack([side, times_omega(side)]) for side in (jobs.outputs, jobs.inputs))
        jobs = replace(jobs, outputs=outputs / 2, inputs=inputs)
    gains = replace(slope.gain_errors, doubts=slope.gain_errors.doubts.of_passive_part())
    return U, Slope(from_transfer_matrix(U), Noise(fit.rows / 2, slope.rows.dof), fit.gram, gains, jobs)
