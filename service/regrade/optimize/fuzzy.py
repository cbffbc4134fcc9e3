"""The Mamdani system of AFDBA (Sampaio et al. 2022). The paper's shapes are not available: these are even triangles."""

import numpy as np

from regrade.kernel import Floats, kernel

RULES = np.array([[5, 5, 4], [4, 3, 2], [2, 2, 1]])
"""The level, by progress (start, middle, end) and diversity (low, medium, high)."""
_LEVELS = 5


@kernel
def boldness(progress: float, diversity: Floats) -> Floats:
    """For inputs from 0 to 1, the centroid of the levels, from 0 (level 1) to 1 (level 5).

    A rule clips its level's triangle at the lesser of its two memberships, and the clipped triangles are united.
    """
    result, heights = np.empty(len(diversity)), np.empty(_LEVELS)
    for bat in range(len(diversity)):
        for level in range(_LEVELS):
            heights[level] = 0.0
        for row in range(3):
            for column in range(3):
                strength = min(1.0 - abs(2.0 * progress - row), 1.0 - abs(2.0 * diversity[bat] - column))
                heights[RULES[row, column] - 1] = max(heights[RULES[row, column] - 1], strength)
        area = moment = 0.0
        for level in range(_LEVELS):
            # A triangle of base 2 clipped at h has area h(2 − h), and shares g(1 − g) with its neighbour.
            shared = min(min(heights[level], heights[level - 1]), 0.5) if level else 0.0
            own, overlap = heights[level] * (2.0 - heights[level]), shared * (1.0 - shared)
            area += own - overlap
            moment += own * level - overlap * (level - 0.5)
        result[bat] = moment / area / (_LEVELS - 1)
    return result
