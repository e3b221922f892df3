"""Minimise a smooth function by L-BFGS, in NumPy alone.

SciPy has this method too, but it brings a BLAS of its own, whose threads it wakes even
for five parameters. They then spin for a tenth of a second, and take the cores from
NumPy's threads. That made a fit with default settings up to twice as slow.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np

from skib._utils.information import Floats

# A function of a point that returns its value and its gradient.
Loss: TypeAlias = Callable[[Floats], tuple[float, Floats]]

# The usual numbers of the method: the past steps that estimate the curvature, and the
# share of the promised fall that a step must deliver.
_MEMORY, _SUFFICIENT_SHARE = 10, 1e-4
# A step is shortened this many times at most. By then only rounding is left.
_MOST_SHORTENINGS = 20
# The descent ends at a step that lowers the loss by less than this share.
_TOLERANCE = 1e-7


def minimize(
    loss: Loss, start: Floats, max_steps: int, n_positive: int = 0
) -> tuple[Floats, float]:
    """Return the last point of `lbfgs_steps` within so many steps, and its loss."""
    return deque(islice(lbfgs_steps(loss, start, n_positive), max_steps + 1), maxlen=1)[
        0
    ]


def lbfgs_steps(
    loss: Loss, start: Floats, n_positive: int = 0
) -> Iterator[tuple[Floats, float]]:
    """Yield the start and each better point, with its loss, until none is found.

    The first `n_positive` parameters stay at or above zero.
    """
    lowest = np.where(np.arange(len(start)) < n_positive, 0, -np.inf)
    point = start
    value, gradient = loss(point)
    yield point, value
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    while True:
        # A parameter that presses against its bound takes no part in this step.
        is_free = (point > lowest) | (gradient < 0)
        step = -_times_inverse_hessian(gradient * is_free, history, is_free)
        for _ in range(_MOST_SHORTENINGS):
            moved = np.maximum(point + step, lowest)
            promised = float(gradient @ (point - moved))
            new_value, new_gradient = loss(moved)
            if value - new_value >= _SUFFICIENT_SHARE * promised >= 0:
                break
            step /= 3
        else:
            return
        history.append((moved - point, new_gradient - gradient))
        fall = value - new_value
        point, value, gradient = moved, new_value, new_gradient
        yield point, value
        if fall <= _TOLERANCE * max(abs(value), 1):
            return


def _times_inverse_hessian(
    gradient: Floats, history: Sequence[tuple[Floats, Floats]], is_free: np.ndarray
) -> Floats:
    """Return H^-1 gradient, by the two loops of Nocedal (1980).

    `history` holds past steps, each with the change in the gradient that it caused.
    """
    if not is_free.all():
        history = [(step * is_free, change * is_free) for step, change in history]
    # Only a step along which the loss curves upward says how far to go.
    curved = [
        (step, change, curvature)
        for step, change in history
        if (curvature := step @ change) > 1e-10 * (change @ change)
    ]
    if not curved:
        return gradient / max(float(np.linalg.norm(gradient)), 1e-300)
    result, factors = gradient.copy(), []
    for step, change, curvature in reversed(curved):
        factors.append(step @ result / curvature)
        result -= factors[-1] * change
    _, change, curvature = curved[-1]
    result *= curvature / (change @ change)
    for step, change, curvature in curved:
        result += (factors.pop() - change @ result / curvature) * step
    return result
