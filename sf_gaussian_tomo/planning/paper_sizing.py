"""Sizes a run by the paper's theorem, which needs the device's norm in advance."""

import math
from dataclasses import replace

from ..errors import InputError
from ..gaussian.channel import Channel
from ..gaussian.symplectic import spectral_norm
from ..protocols.paper_counts import paper_count
from ..protocols.protocol import DISPLACEMENT_SHARE
from ..protocols.schedule import DIM_EVERY, LEAST_DARK_SHARE
from ..protocols.table import protocol_of
from ..protocols.task import Task, number_between


def sized_by_the_paper(task: Task, z: float | None, device: Channel | None) -> Task:
    """The task with a fixed number of shots, which gives each stage at least the theorem's count."""
    if task.epsilon is None:
        raise InputError("`bounds='paper'` sizes a run from `epsilon=`. Give that in place of `shots=`.")
    if task.model not in (None, "unitary"):
        raise InputError("The paper's theorem covers unitary devices only. Leave out `model=` or `bounds=`.")
    if z is None and device is None:
        raise InputError("`bounds='paper'` needs `z=`, a bound on the norm of S.")
    z = max(1.0, spectral_norm(device.X)) if z is None and device is not None else z
    protocol = "+".join(protocol_of(task).queries_by_the_paper())
    if task.protocol not in (protocol, Task.protocol):
        raise InputError(
            f"The paper's theorem does not cover {task.protocol}. Choose one of its own, such as {protocol}."
        )
    task = replace(task, protocol=protocol)
    count = paper_count(task, number_between(z, "`z=`", 1, 1000))
    # The margin pays for the dim probes, which the paper's estimator does not use.
    main = count.symplectic * (1 + 4 / DIM_EVERY) / (1 - LEAST_DARK_SHARE) / (1 - DISPLACEMENT_SHARE)
    shots = math.ceil(max(main, count.displacement / DISPLACEMENT_SHARE))
    if shots > task.budget:
        raise InputError(
            f"The paper's theorem asks for {count.total:.1e} shots, and the limit is {task.budget:.1e}. Leave "
            "out `bounds='paper'` to use the sharper certificate, or raise `epsilon=` or `max_photons=`."
        )
    return replace(task, shots=shots, epsilon=None, max_shots=None, bounds="paper")
