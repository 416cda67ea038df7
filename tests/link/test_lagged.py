"""The quick sums over lags, against the plain design matrix."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sf_gaussian_tomo.link.lagged import correlations, filtered, lagged_gram


@given(st.integers(1, 70), st.integers(1, 90), st.integers(1, 4), st.integers(1, 3))
def test_sums_and_filters_agree_with_the_design_matrix(lags, rows, width, outputs):
    rng = np.random.default_rng(lags)
    series, left = rng.normal(size=(rows + lags - 1, width)), rng.normal(size=(rows, outputs))
    design, taps = np.array([series[j : j + rows] for j in range(lags)]), rng.normal(size=(lags, outputs, width))
    assert np.allclose(correlations(left, series), np.einsum("np,jnq->jpq", left, design))
    assert np.allclose(filtered(series, taps), np.einsum("jpq,jnq->np", taps, design))
    gram = lagged_gram(correlations(series[:rows], series), series[: lags - 1], series[rows:])
    assert np.allclose(gram, np.einsum("jnp,knq->jpkq", design, design))
