"""The type of every array in the product, which also tells pydantic how to store one, and two tools for arrays."""

import math
from functools import reduce
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray


class _AsLists:
    """In JSON an array is nested lists, and a complex one is {"real", "imag"}."""

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> object:
        from pydantic_core import core_schema

        writer = core_schema.plain_serializer_function_ser_schema(as_lists)
        return core_schema.no_info_plain_validator_function(_from_lists, serialization=writer)


Array = Annotated[NDArray[Any], _AsLists()]
# From so many multiplications on, single precision is worth its rounding.
_LARGE_PRODUCT = 1e7


def quick_product(*factors: Array) -> Array:
    """Of real matrices, to six digits: enough for derivatives, weights and drawn errors, and never for a residual."""
    if math.prod(factors[0].shape[-2:]) * factors[1].shape[-1] < _LARGE_PRODUCT:
        return reduce(np.matmul, factors)
    return reduce(np.matmul, [factor.astype(np.float32) for factor in factors]).astype(float)


def true_runs(chosen: Array) -> Array:
    """The start and the stop of each run of true values."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def as_lists(array: Array) -> object:
    return {"real": array.real.tolist(), "imag": array.imag.tolist()} if np.iscomplexobj(array) else array.tolist()


def _from_lists(value: Any) -> Array:
    array = _from_lists(value["real"]) + 1j * _from_lists(value["imag"]) if isinstance(value, dict) else np.array(value)
    if not array.ndim or array.dtype.kind not in "bifc" or not np.isfinite(array).all():
        raise ValueError("it must be a list of finite numbers")
    return array
