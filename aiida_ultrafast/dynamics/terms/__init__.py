"""One file for each term of the equations, with its formula at the top. A new term is one more line here."""

from aiida_ultrafast.dynamics.terms.base import Collision, Renormalization
from aiida_ultrafast.dynamics.terms.carrier_carrier import CarrierCarrier
from aiida_ultrafast.dynamics.terms.carrier_phonon import CarrierPhonon
from aiida_ultrafast.dynamics.terms.coherent_motion import CoherentMotion
from aiida_ultrafast.dynamics.terms.cohsex import Cohsex
from aiida_ultrafast.dynamics.terms.fan_migdal import FanMigdal
from aiida_ultrafast.dynamics.terms.hartree import Hartree
from aiida_ultrafast.dynamics.terms.phonon_bubble import PhononBubble
from aiida_ultrafast.dynamics.terms.phonon_electron_hole import PhononElectronHole
from aiida_ultrafast.dynamics.terms.phonon_phonon import PhononPhonon
from aiida_ultrafast.dynamics.terms.screening import Screening

# In the order in which they apply: COHSEX reads the screened interaction.
RENORMALIZATIONS: dict[str, type[Renormalization]] = {
    "screening": Screening,
    "cohsex": Cohsex,
    "hartree": Hartree,
    "fan_migdal": FanMigdal,
    "phonon_electron_hole": PhononElectronHole,
    "phonon_bubble": PhononBubble,
    "coherent_motion": CoherentMotion,
}
COLLISIONS: dict[str, type[Collision]] = {
    "carrier_carrier": CarrierCarrier,
    "carrier_phonon": CarrierPhonon,
    "phonon_phonon": PhononPhonon,
}
