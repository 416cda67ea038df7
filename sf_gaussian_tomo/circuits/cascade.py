"""Light through linear optics in columns, with its derivatives: the one model of a mesh and of a passive design."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array


class Cascade:
    """Each column multiplies every mode by a factor, and then mixes the modes by a matrix.

    Args:
        mixers: Each column's matrix. Real ones take half the time.
        factors: By column, mode and setting. Their precision is that of the whole calculation. By default they are 1.
        lit: The inputs that are lit in turn, with a column for each setting. By default all.

    Attributes:
        fields: The amplitudes, by output, lit input and setting.
        arriving: For each column, those that reach its mixer.
    """

    def __init__(self, mixers: Array, factors: Array | None = None, lit: Array | None = None) -> None:
        self.mixers, modes = mixers, np.arange(mixers.shape[1])
        self.factors = np.ones((*mixers.shape[:2], 1), complex) if factors is None else factors
        self.fields = modes[:, None, None] == (modes[:, None] if lit is None else lit)
        self.arriving: list[Array] = []
        for own, mixer in zip(self.factors, mixers, strict=True):
            self.arriving.append(self.fields * own[:, None])
            self.fields = _mixed(mixer, self.arriving[-1])

    def backwards(self, weights: Array) -> Iterator[tuple[int, Array]]:
        """Each column from the last, with the derivative of sum(`weights` fields) by what arrives at its mixer."""
        back = weights.astype(self.factors.dtype, order="C")
        for column in reversed(range(len(self.mixers))):
            back = _mixed(self.mixers[column].T, back)
            yield column, back
            back *= self.factors[column][:, None]

    def derivative(self, slopes: Array, column: ArrayLike, modes: ArrayLike) -> tuple[Array, Array]:
        """That of the first setting's fields, by a parameter that acts on the light in `modes` of `column`.

        It is the product of the two thin matrices that are returned.

        `slopes` are the mixers' derivatives, of which only the part that takes that light is read. So parameters on
        other modes can share them. A list of columns, each with its row of `modes`, gives a stack.
        """
        (before, after), column = self._around_mixers, np.asarray(column)
        taken = column[..., None], np.asarray(modes)
        return after[column] @ slopes.swapaxes(1, 2)[taken].swapaxes(-1, -2), before[taken]

    @cached_property
    def _around_mixers(self) -> tuple[Array, Array]:
        """At the first setting, the matrices from the inputs to each mixer and from each mixer to the outputs."""
        after = [np.eye(len(self.fields))]
        for factors, mixer in zip(self.factors[:0:-1, :, 0], self.mixers[:0:-1], strict=True):
            after.append(after[-1] @ mixer * factors)
        return np.array([light[:, :, 0] for light in self.arriving]), np.array(after[::-1])


def _mixed(mixer: Array, light: Array) -> Array:
    """A real mixer acts on the real and the imaginary parts alike, so they pass as one real array."""
    rows = np.ascontiguousarray(light).view(mixer.dtype).reshape(len(light), -1)
    return (mixer @ rows).view(light.dtype).reshape(light.shape)
