"""A mixed-integer linear programme, built a row at a time and solved by the HiGHS in SciPy."""

import math
from dataclasses import dataclass

import numpy as np

from regrade.errors import CalculationError
from regrade.kernel import Floats, Ints

Terms = list[tuple[Ints, Floats | float]]
"""Σ coefficient × variable."""

_OPTIMAL, _OUT_OF_TIME, _INFEASIBLE = range(3)


@dataclass(frozen=True, slots=True)
class Answer:
    values: Floats | None
    bound: float
    finished: bool
    """The values are optimal, or there are none."""


class Programme:
    def __init__(self) -> None:
        self._greatest: list[float] = []
        self._whole: list[bool] = []
        self._rows: list[tuple[Ints, Floats]] = []
        self._limits: list[tuple[float, float]] = []

    def variables(self, count: int, greatest: float, *, whole: bool = False) -> Ints:
        """New variables, from 0 to `greatest`."""
        self._greatest += [greatest] * count
        self._whole += [whole] * count
        return np.arange(len(self._whole) - count, len(self._whole))

    def require(self, terms: Terms, least: float, greatest: float = math.inf) -> None:
        self._rows.append(_flat(terms))
        self._limits.append((least, greatest))

    def minimise(self, objective: Terms, time_limit_s: float, gap: float) -> Answer:
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_matrix

        columns, coefficients = map(np.concatenate, zip(*self._rows, strict=True))
        rows = np.repeat(np.arange(len(self._rows)), [len(variables) for variables, _ in self._rows])
        matrix = csr_matrix((coefficients, (rows, columns)), (len(self._rows), len(self._whole)))
        result = milp(
            np.bincount(*_flat(objective), minlength=len(self._whole)),
            integrality=self._whole,
            bounds=Bounds(0.0, self._greatest),
            constraints=LinearConstraint(matrix, *np.transpose(self._limits)),
            options={"time_limit": time_limit_s, "mip_rel_gap": gap},
        )
        if result.status not in (_OPTIMAL, _OUT_OF_TIME, _INFEASIBLE):
            raise CalculationError(f"HiGHS failed: {result.message}")
        bound = result.mip_dual_bound if any(self._whole) else result.fun if result.status == _OPTIMAL else None
        return Answer(result.x, max(bound or 0.0, 0.0), result.status != _OUT_OF_TIME)


def _flat(terms: Terms) -> tuple[Ints, Floats]:
    coefficients = [np.broadcast_to(coefficient, len(variables)) for variables, coefficient in terms]
    return np.concatenate([variables for variables, _ in terms]), np.concatenate(coefficients)
