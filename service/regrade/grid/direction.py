"""What a relay measures of a fault, and which way its directional units point."""

import cmath
import math

import numpy as np

from regrade.grid.sparse import squared
from regrade.kernel import Complexes, kernel

Sequences = tuple[complex, complex, complex]
"""Positive, negative and zero."""

_A = cmath.rect(1, math.radians(120))
_PHASE_CHARACTERISTIC = cmath.rect(1, math.radians(-45))
_MEMORY_BELOW_PU = 0.05

_SOLID_CHARACTERISTIC = cmath.rect(1, math.radians(-45))
_HIGH_IMPEDANCE_CHARACTERISTIC = cmath.rect(1, math.radians(2))
_COIL_Z0_TO_Z1 = 200.0


@kernel
def phases(positive: complex, negative: complex, zero: complex) -> tuple[complex, complex, complex]:
    common, opposed = zero - 0.5 * (positive + negative), 1j * _A.imag * (positive - negative)
    return zero + positive + negative, common - opposed, common + opposed


@kernel
def is_forward(current: complex, polarising: complex) -> bool:
    """A 45° unit: forward from 45° leading to 135° lagging."""
    return (current * (polarising * _PHASE_CHARACTERISTIC).conjugate()).real > 0


def earth_characteristic(z1: Complexes, z0: Complexes) -> Complexes:
    """Where a forward residual current lies against −V0, from the Thevenin impedances at the relay.

    With solid or low-reactance earthing it lags. Otherwise it is in phase (resistor), leads by 90° (isolated) or lags
    by less than 90° (coil), while a healthy feeder's charging current lags by 90° or a little more. A boundary at 88°
    parts them all, as a sin φ or cos φ unit set for that earthing does.
    """
    solid = (z0.imag > z0.real) & (abs(z0) < _COIL_Z0_TO_Z1 * abs(z1))
    return np.where(solid, _SOLID_CHARACTERISTIC, _HIGH_IMPEDANCE_CHARACTERISTIC)


@kernel
def directed_currents(
    current: Sequences, voltage: Sequences, pre_fault: float, characteristic: complex
) -> tuple[float, float, float, float]:
    """Largest forward phase current, forward residual, largest reverse phase current and reverse residual.

    In the quadrature connection phase a is polarised by j·V_bc/√3 = V1 − V2, or from memory once that collapses.
    """
    currents = phases(current[0], current[1], current[2])
    polarising, memory = phases(voltage[0], -voltage[1], 0j), phases(complex(pre_fault), 0j, 0j)
    forward = reverse = 0.0
    for phase in range(3):
        collapsed = squared(polarising[phase]) < _MEMORY_BELOW_PU**2
        if is_forward(currents[phase], memory[phase] if collapsed else polarising[phase]):
            forward = max(forward, squared(currents[phase]))
        else:
            reverse = max(reverse, squared(currents[phase]))
    residual = 3 * math.sqrt(squared(current[2]))
    if (current[2] * (voltage[2] * characteristic).conjugate()).real < 0:
        return math.sqrt(forward), residual, math.sqrt(reverse), 0.0
    return math.sqrt(forward), 0.0, math.sqrt(reverse), residual
