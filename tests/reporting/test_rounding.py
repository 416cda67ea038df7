from hypothesis import given
from hypothesis import strategies as st

from sf_gaussian_tomo.reporting.verdict import rounded_down, rounded_up


@given(st.floats(1e-12, 10))
def test_a_printed_bound_never_claims_more_than_the_computed_one(bound):
    assert bound * (1 - 1e-9) <= float(rounded_up(bound)) <= bound * 1.011
    assert bound * 0.989 <= float(rounded_down(bound)) <= bound * (1 + 1e-9)
