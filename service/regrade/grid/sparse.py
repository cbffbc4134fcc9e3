"""LDLᵀ factorisation of admittance matrices, several layers at once, in the form of star-mesh transformations.

A node's admittance to earth is kept apart from its admittances to other nodes. The diagonal is never formed and then
reduced, so a switch's huge admittance cancels nothing.
"""

from typing import NamedTuple

import numpy as np

from regrade.grid.edges import Edges
from regrade.grid.ordering import Pattern
from regrade.kernel import Complexes, Ints, inline, kernel


class Factors(NamedTuple):
    """Y = (1 − W)·D·(1 − W)ᵀ."""

    weight: Complexes
    """[entries of the pattern, layers]: W."""
    pivot: Complexes
    """[positions, layers]: 1/D."""


def factorise(pattern: Pattern, edges: Edges, first_layer: int, earth: Complexes) -> Factors:
    """`earth` [positions, layers] is what the nodes have to earth besides their edges. It is overwritten."""
    factors = Factors(np.zeros((len(pattern.row), earth.shape[1]), np.complex128), earth)
    _assemble(pattern, edges, first_layer, factors)
    _star_to_mesh(pattern, factors, np.empty(len(earth), np.int64))
    return factors


def driving_point_impedances(pattern: Pattern, factors: Factors) -> Complexes:
    """[positions, layers]: the diagonal of Y⁻¹."""
    diagonal = factors.pivot.copy()
    _takahashi(pattern, factors.weight, diagonal, np.zeros_like(factors.weight), np.empty(len(diagonal), np.int64))
    return diagonal


@kernel
def reciprocal(value: complex) -> complex:
    scale = 1.0 / (value.real * value.real + value.imag * value.imag)
    return complex(value.real * scale, -value.imag * scale)


@kernel
def squared(value: complex) -> float:
    """|value|²"""
    return value.real * value.real + value.imag * value.imag


@kernel
def solve(pattern: Pattern, factors: Factors, layer: int, first: int, last: int, vector: Complexes) -> None:
    """Turn injected currents into voltages, in place, for the whole islands at the positions `first:last`."""
    start, row, weight = pattern.start, pattern.row, factors.weight
    for k in range(last - 1, first - 1, -1):
        for entry in range(start[k], start[k + 1]):
            vector[row[entry]] += weight[entry, layer] * vector[k]
    for k in range(first, last):
        voltage = vector[k] * factors.pivot[k, layer]
        for entry in range(start[k], start[k + 1]):
            voltage += weight[entry, layer] * vector[row[entry]]
        vector[k] = voltage


@kernel
def _assemble(pattern: Pattern, edges: Edges, first_layer: int, factors: Factors) -> None:
    mesh, earth = factors
    for edge in pattern.edge:
        one, other = pattern.position[edges.nodes[edge, 0]], pattern.position[edges.nodes[edge, 1]]
        entry = pattern.start[max(one, other)]
        while pattern.row[entry] != min(one, other):
            entry += 1
        for layer in range(earth.shape[1]):
            mesh[entry, layer] += edges.series[edge, first_layer + layer]
            earth[one, layer] += edges.shunt[edge, 0, first_layer + layer]
            earth[other, layer] += edges.shunt[edge, 1, first_layer + layer]


@inline
def _index_column(start: Ints, row: Ints, k: int, entry_of: Ints) -> None:
    for entry in range(start[k], start[k + 1]):
        entry_of[row[entry]] = entry


@kernel
def _star_to_mesh(pattern: Pattern, factors: Factors, entry_of: Ints) -> None:
    """Removing a star of admittances y_i, earth among them, adds y_i·y_j / Σy between each two of its tips."""
    start, row = pattern.start, pattern.row
    mesh, earth = factors
    for k in range(len(earth) - 1, -1, -1):
        first, last = start[k], start[k + 1]
        for layer in range(earth.shape[1]):
            total = earth[k, layer]
            for entry in range(first, last):
                total += mesh[entry, layer]
            pivot = reciprocal(total)
            for entry in range(first, last):
                earth[row[entry], layer] += mesh[entry, layer] * pivot * earth[k, layer]
            earth[k, layer] = pivot
        if last - first > 1:
            for i in range(first, last):
                _index_column(start, row, row[i], entry_of)
                for j in range(first, last):
                    if row[j] < row[i]:
                        for layer in range(earth.shape[1]):
                            mesh[entry_of[row[j]], layer] += mesh[i, layer] * earth[k, layer] * mesh[j, layer]
        for entry in range(first, last):
            for layer in range(earth.shape[1]):
                mesh[entry, layer] *= earth[k, layer]


@kernel
def _takahashi(pattern: Pattern, weight: Complexes, diagonal: Complexes, mutual: Complexes, entry_of: Ints) -> None:
    """Z_kj = Σ_i W_ki·Z_ij and Z_kk = 1/D_k + Σ_j W_kj·Z_kj, where i and j are k's neighbours in the pattern."""
    start, row = pattern.start, pattern.row
    for k in range(len(diagonal)):
        first, last = start[k], start[k + 1]
        if last - first > 1:
            for i in range(first, last):
                _index_column(start, row, row[i], entry_of)
                for j in range(first, last):
                    if row[j] < row[i]:
                        for layer in range(diagonal.shape[1]):
                            between = mutual[entry_of[row[j]], layer]
                            mutual[i, layer] += weight[j, layer] * between
                            mutual[j, layer] += weight[i, layer] * between
        for i in range(first, last):
            for layer in range(diagonal.shape[1]):
                mutual[i, layer] += weight[i, layer] * diagonal[row[i], layer]
                diagonal[k, layer] += weight[i, layer] * mutual[i, layer]
