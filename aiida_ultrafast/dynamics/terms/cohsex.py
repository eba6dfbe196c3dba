"""Screened exchange and the Coulomb hole, as a matrix in the bands.

    ΔΣ_k = −(1/N) Σ_q M†(k,q) [ W(q) Δρ_k+q + (W(q) − W⁰(q)) (f⁰_k+q − ½) ] M(k,q)

Its diagonal shrinks the gap, and the rest binds excitons.
"""

import numpy as np

from aiida_ultrafast.dynamics.shell import inline, kernel
from aiida_ultrafast.dynamics.state import Instant
from aiida_ultrafast.dynamics.terms.base import Renormalization

_BLOCK = 128  # k points whose work arrays stay in the first-level cache


@inline
def _sandwich(
    vertex: np.ndarray,
    conjugate: float,
    source: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    half: np.ndarray,
    result: np.ndarray,
    count: int,
) -> None:
    """result[o] = (V† X V) at each pair of `outputs`, where X holds `source[i]` at each pair of `inputs`.

    V is `vertex`, or its complex conjugate if `conjugate` is −1. Arrays end in [re/im, k].
    """
    bands = len(vertex)
    for column in range(outputs[:, 1].min(), bands):
        half[:] = 0
        for i in range(len(inputs)):
            x, v, h = source[i], vertex[inputs[i, 1], column], half[inputs[i, 0]]
            for k in range(count):
                h[0, k] += x[0, k] * v[0, k] - conjugate * x[1, k] * v[1, k]
                h[1, k] += conjugate * x[0, k] * v[1, k] + x[1, k] * v[0, k]
        for o in range(len(outputs)):
            if outputs[o, 1] == column:
                r = result[o]
                r[:] = 0
                for band in range(bands):
                    v, h = vertex[band, outputs[o, 0]], half[band]
                    for k in range(count):
                        r[0, k] += v[0, k] * h[0, k] + conjugate * v[1, k] * h[1, k]
                        r[1, k] += v[0, k] * h[1, k] - conjugate * v[1, k] * h[0, k]


@kernel
def _exchange(
    rows: np.ndarray,
    amplitudes: np.ndarray,
    plus: np.ndarray,
    mirrored: np.ndarray,
    weights: np.ndarray,
    change: np.ndarray,
    hole: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> np.ndarray:
    """Σ M† (weights[0] · change + weights[1] · hole) M at the pairs `outputs` [output, re/im, k]."""
    bands, points = amplitudes.shape[1], plus.shape[1]
    total = np.zeros((len(outputs), 2, points))
    source, result = np.empty((len(inputs), 2, _BLOCK)), np.empty((len(outputs), 2, _BLOCK))
    half, vertex = np.empty((bands, 2, _BLOCK)), np.empty((bands, bands, 2, _BLOCK), np.float32)
    turned = np.empty_like(vertex)
    for row in rows:
        screened, difference = weights[row, 0], weights[row, 1]
        for start in range(0, points, _BLOCK):
            count = min(_BLOCK, points - start)
            shifted = plus[row, start : start + count]
            for m in range(bands):
                for n in range(bands):
                    for part in range(2):
                        stored = amplitudes[row, m, n, part, start : start + count]
                        for k in range(count):
                            vertex[m, n, part, k] = turned[n, m, part, k] = stored[k]

            for i in range(len(inputs)):
                for k in range(count):
                    source[i, 0, k] = screened * change[i, 0, shifted[k]] + difference * hole[i, shifted[k]]
                    source[i, 1, k] = screened * change[i, 1, shifted[k]]
            _sandwich(vertex, 1.0, source, inputs, outputs, half, result, count)
            for o in range(len(outputs)):
                for part in range(2):
                    target = total[o, part, start:]
                    for k in range(count):
                        target[k] += result[o, part, k]

            if mirrored[row]:  # the same row seen from k + q, with V = M†
                for i in range(len(inputs)):
                    real, imaginary, level = change[i, 0, start:], change[i, 1, start:], hole[i, start:]
                    for k in range(count):
                        source[i, 0, k] = screened * real[k] + difference * level[k]
                        source[i, 1, k] = screened * imaginary[k]
                _sandwich(turned, -1.0, source, inputs, outputs, half, result, count)
                for o in range(len(outputs)):
                    for part in range(2):
                        for k in range(count):
                            total[o, part, shifted[k]] += result[o, part, k]
    return total


class Cohsex(Renormalization):
    def self_energy(self, change: np.ndarray, interaction: np.ndarray, interband: bool = False) -> np.ndarray:
        """ΔΣ [k, band, band] for a Hermitian Δρ.

        `interband` keeps only the valence-conduction blocks of both, which leaves the linear response.
        """
        context, vertices = self.context, self.context.vertices
        bands = change.shape[1]
        conduction = np.arange(bands) >= context.valence
        allowed = (conduction[:, None] != conduction) | (not interband)
        hole = (context.electrons - 0.5)[:, :, None] * np.eye(bands)
        inputs = np.argwhere(allowed & (change.any(axis=0) | np.eye(bands, dtype=bool)))
        outputs = np.argwhere(np.triu(allowed))
        m, n = inputs.T
        source = np.ascontiguousarray(np.stack([change[:, m, n].real.T, change[:, m, n].imag.T], axis=1))
        weights = np.stack([interaction, interaction - context.tables.interaction], axis=1)[vertices.q]
        weights *= -vertices.share[:, None] / context.grid.size
        arguments = (
            *(vertices.amplitudes, vertices.plus, vertices.mirrored, weights, source),
            *map(np.ascontiguousarray, (hole[:, m, n].T, inputs, outputs)),
        )
        total = context.team.total(context.team.map(lambda rows: _exchange(rows, *arguments), vertices.parts))
        upper = np.zeros_like(change)
        upper[:, outputs[:, 0], outputs[:, 1]] = (total[:, 0] + 1j * total[:, 1]).T
        return (upper + upper.conj().swapaxes(1, 2)) / (1 + np.eye(bands))

    def apply(self, instant: Instant) -> None:
        instant.self_energy += self.self_energy(self.context.density_change(instant), instant.interaction)
