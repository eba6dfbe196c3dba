"""The sums of `carrier_carrier` on a grid. The formula is in this folder's `__init__.py`."""

from typing import Any

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.terms.base import Collision
from aiida_ultrafast.dynamics.terms.carrier_carrier import follows_recombination
from aiida_ultrafast.dynamics.terms.carrier_carrier.exact import ExactSum
from aiida_ultrafast.dynamics.terms.carrier_carrier.factorised import FactorisedSum, Factors
from aiida_ultrafast.dynamics.terms.carrier_carrier.sampling import direct_factors, sample_factors, symmetric_factors
from aiida_ultrafast.results.warnings import warn

ROUNDING = 1e-12  # of the sum of the rates' sizes. A smaller net rate is noise.


class CarrierCarrier(Collision):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.samples = context.settings.exchange == "sampled"
        self.factors = direct_factors(context)
        self._sum = ExactSum(context) if context.settings.exchange == "exact" else FactorisedSum(context)
        _check_the_reach(context)

    def resample(self, instant: Instant) -> None:
        """Estimate the exchange factors for this state. They then hold until the next call."""
        shift = self._evaluate(instant, direct_factors(self.context), False)[1]
        self.factors, error = sample_factors(self.context, instant, _without_gamma(instant.interaction), shift)
        if self.context.may_use_symmetry:
            self.factors = symmetric_factors(self.context, self.factors, instant.electrons)
        notes = self.context.notes
        notes["exchange_sampling_error"] = max(error, notes.get("exchange_sampling_error", 0))

    def _evaluate(
        self, instant: Instant, factors: Factors, linewidths: bool, symmetry: Subgroup | None = None
    ) -> tuple[np.ndarray, float]:
        energies, f = (np.ascontiguousarray(each.T) for each in (instant.collision_energies, instant.bounded_electrons))
        given = energies, f, _without_gamma(instant.interaction), factors, linewidths
        return self._sum.evaluate(*given) if isinstance(self._sum, ExactSum) else self._sum.evaluate(*given, symmetry)

    def apply(self, instant: Instant, linewidths: bool) -> None:
        sums, instant.shifts["carrier_carrier"] = self._evaluate(
            instant, self.factors, linewidths, self.context.symmetry
        )
        instant.rates["carrier_carrier"] = sums[0].T / HBAR
        if linewidths:
            instant.linewidths["carrier_carrier"] = sums[1].T / 2

    def snapshot(self, instant: Instant) -> dict[str, Any]:
        context = self.context
        rates = instant.rates["carrier_carrier"][:, context.valence :] * context.spin / context.grid.size
        return {"auger_rate": -rates.sum() if abs(rates.sum()) > ROUNDING * np.abs(rates).sum() else 0.0}


def _check_the_reach(context: Context) -> None:
    """Auger recombination lifts a carrier by one gap, so it needs every state up to there."""
    reach, settings, valence = context.tables.bands_reach, context.settings, context.valence
    gap = context.energies[:, valence:].min() - context.energies[:, :valence].max()
    if reach >= gap:
        return
    context.notes["auger_bands_short_by_eV"] = gap - reach
    if follows_recombination(settings):
        finding = (
            f"Auger recombination needs every state within one gap, {gap:.2f} eV, of both band edges, and the chosen "
            f"bands hold them only to {reach:.2f} eV, so the carriers live too long"
        )
        warn("bands_cut", finding, "Raise `bands`, or make the material with more bands")


def _without_gamma(interaction: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], interaction[1:]])
