"""The Debye-Waller term in the rigid-ion form, which `fan_migdal` and `phonon_electron_hole` share.

Invariance under translation gives the second derivative of the potential from the first, d:

    S^aαβ_kn = Σ_m [d^aα_mn(k,0)]* Σ_b d^bβ_mn(k,0) P(ε⁰_kn − ε⁰_km)
    Λ_kn,qν  = −Σ_aαβ Re S^aαβ_kn Re[(u^aα_qν)* u^aβ_qν]

u is the zero-point amplitude of a mode. Taking the real parts one by one averages over q and −q. For a rigid
translation Λ cancels Σ_m |g|² P in every state, provided that both have the same bands and the same σ.
"""

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context


class DebyeWaller:
    """At the context's present ε⁰. A tabulated model has no d, and there Λ is 0."""

    def __init__(self, context: Context, sigma: float) -> None:
        self._tables, (points, bands) = context.tables, context.energies.shape
        self._shape = context.frequencies.shape[1], points, bands
        self._curvatures = None  # Re S [atom × axis × axis, k × band], eV/Å²
        if (potentials := context.tables.deformation_potentials) is not None:
            gaps = context.transition_energies(0)
            rigid = potentials.sum(axis=1) * (gaps / (gaps**2 + sigma**2))[:, None]
            curvatures = np.einsum("kaimn,kjmn->kaijn", potentials.conj(), rigid).real.reshape(points, -1, bands)
            context.tables.band_levels.average(curvatures, np.arange(points), 2)
            self._curvatures = curvatures.swapaxes(0, 1).reshape(-1, points * bands)

    def _squares(self, points: np.ndarray) -> np.ndarray:
        """Re[u* u] [q, mode, atom × axis × axis] in Å²."""
        amplitudes = np.array([self._tables.zero_point_amplitudes(q) for q in points.tolist()])
        squares = (
            (amplitudes.conj()[..., None] * amplitudes[..., None, :]).real.reshape(*amplitudes.shape[:2], -1).copy()
        )
        self._tables.mode_levels.average(squares, points, 1)
        return squares

    def __call__(self, q: int) -> np.ndarray:
        """Λ [mode, k, band] in eV."""
        if self._curvatures is None:
            return np.zeros(self._shape)
        return -(self._squares(np.array([q]))[0] @ self._curvatures).reshape(self._shape)

    def total(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ weight · Λ [k, band] over these q, with `weights` [q, mode]."""
        if self._curvatures is None or not len(points):
            return np.zeros(self._shape[1:])
        return -(np.tensordot(weights, self._squares(points)) @ self._curvatures).reshape(self._shape[1:])
