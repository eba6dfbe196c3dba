"""The paths under which earlier releases had modules that now live elsewhere.

Scripts import them, and AiiDA stores them: the module of each calcfunction, and the class of each unfinished process.
A module that moves gets a line in `MOVED`. One that becomes a package of the same name calls `forward` in that package.
A name that leaves a module gets a line in `RENAMED`; if that module has not moved, it calls `former_names`.
"""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PREFIX = "aiida_ultrafast."
MOVED = {
    "analysis.arrays": "results.arrays",
    "analysis.thermal": "thermal",
    "dynamics.census": "dynamics.grid.channel_counts",
    "dynamics.channel_images": "dynamics.grid.channel_images",
    "dynamics.channels": "dynamics.grid.channels",
    "dynamics.checkpoint": "dynamics.running.checkpoint",
    "dynamics.context": "dynamics.grid.context",
    "dynamics.cost": "dynamics.running.cost",
    "dynamics.coulomb": "dynamics.terms.carrier_carrier",
    "dynamics.coulomb.exact": "dynamics.terms.carrier_carrier.exact",
    "dynamics.coulomb.factorised": "dynamics.terms.carrier_carrier.factorised",
    "dynamics.coulomb.sampling": "dynamics.terms.carrier_carrier.sampling",
    "dynamics.coulomb.spectra": "dynamics.terms.carrier_carrier.spectra",
    "dynamics.drive": "dynamics.grid.drive",
    "dynamics.history": "dynamics.stepping.history",
    "dynamics.integrators": "dynamics.stepping.integrators",
    "dynamics.memory": "dynamics.running.memory",
    "dynamics.mixing": "dynamics.grid.mixing",
    "dynamics.multirate": "dynamics.stepping.multirate",
    "dynamics.progress": "dynamics.running.progress",
    "dynamics.propagate": "dynamics.running.loop",
    "dynamics.recorder": "dynamics.grid.recorder",
    "dynamics.response": "dynamics.grid.response",
    "dynamics.response_settings": "dynamics.grid.response_settings",
    "dynamics.shell": "dynamics.grid.energy_delta",
    "dynamics.simd": "lanes",
    "dynamics.stars": "dynamics.grid.stars",
    "dynamics.start": "dynamics.grid.start",
    "dynamics.state": "dynamics.grid.state",
    "dynamics.stopping": "dynamics.running.stopping",
    "dynamics.system": "dynamics.grid.system",
    "dynamics.vertices": "dynamics.grid.vertices",
    "dynamics.windows": "dynamics.grid.windows",
    "formats.binary": "formats.containers.binary",
    "formats.d3q": "formats.anharmonic.d3q",
    "formats.damage": "formats.containers.damage",
    "formats.epw": "formats.espresso.epw",
    "formats.epw_wannier": "formats.espresso.epw_wannier",
    "formats.fortran": "formats.containers.fortran",
    "formats.netcdf": "formats.containers.netcdf",
    "formats.npz": "formats.containers.npz",
    "formats.phono3py": "formats.phonopy.run",
    "formats.qe_dipoles": "formats.espresso.dipoles",
    "formats.qe_dyn": "formats.espresso.dynamical_matrices",
    "formats.qe_fc": "formats.espresso.force_constants",
    "formats.qe_header": "formats.espresso.header",
    "formats.qe_inputs": "formats.espresso.inputs",
    "formats.qe_save": "formats.espresso.save_folder",
    "formats.sscha": "formats.anharmonic.sscha",
    "formats.structure": "formats.structures.crystal",
    "formats.text": "formats.containers.text",
    "formats.wannier90_input": "formats.wannier90.win",
    "formats.xml": "formats.containers.xml",
    "material.anharmonic_rows": "material.interpolation.anharmonic_rows",
    "material.band_check": "material.reduction.band_check",
    "material.recipe": "material.reduction.recipe",
    "material.supercells": "material.reduction.supercells",
    "material.wavefunctions": "material.reduction.wavefunctions",
    "workflows.bundling": "workflows.material.bundling",
    "workflows.campaign_file": "workflows.campaign.settings",
    "workflows.campaign_plan": "workflows.campaign.plan",
    "workflows.campaign_sources": "workflows.campaign.sources",
    "workflows.constrained_dft_steps": "workflows.constrained_dft.steps",
    "workflows.convergence": "workflows.dynamics.convergence",
    "workflows.d3q": "workflows.material.d3q",
    "workflows.d3q_base": "workflows.material.d3q_base",
    "workflows.density_sweep": "workflows.dynamics.density_sweep",
    "workflows.dynamics_base": "workflows.dynamics.restarts",
    "workflows.finite_displacements": "workflows.material.finite_displacements",
    "workflows.gw": "workflows.material.gw",
    "workflows.importing": "workflows.material.importing",
    "workflows.phonons": "workflows.material.phonons",
    "workflows.plugins": "workflows.material.plugins",
    "workflows.protocols_overrides": "workflows.protocols.overrides",
    "workflows.queries": "workflows.campaign.queries",
    "workflows.steps": "workflows.material.steps",
    "workflows.ultrafast": "workflows.dynamics.ultrafast",
    "workflows.validation": "workflows.material.validation",
    "workflows.wannier": "workflows.material.wannier",
    "workflows.wannier_plugin": "workflows.material.wannier_plugin",
}

# The terms that were single modules, with the classes of their sums.
OLD_TERMS = {
    "carrier_carrier": "CarrierCarrier",
    "carrier_phonon": "CarrierPhonon",
    "coherent_motion": "CoherentMotion",
    "cohsex": "Cohsex",
    "fan_migdal": "FanMigdal",
    "hartree": "Hartree",
    "phonon_bubble": "PhononBubble",
    "phonon_electron_hole": "PhononElectronHole",
    "phonon_phonon": "PhononPhonon",
    "screening": "Screening",
}

# For each module by its old path: its old names, each with "module" or "module:name" where it is found.
RENAMED = {
    "dynamics.census": {"Census": "dynamics.grid.channel_counts:ChannelCounts"},
    "dynamics.compatibility": {"Offer": "dynamics.compatibility:MaterialContents"},
    "dynamics.propagate": {"Propagation": "dynamics.former", "instants": "dynamics.running.schedule"},
    "dynamics.settings": dict.fromkeys(
        ("MOVE_ELECTRONS", "MOVE_PHONONS", "NEED_PHONONS", "NEED_THIRD_ORDER"), "dynamics.former"
    ),
    "dynamics.shell": {"Shell": "dynamics.grid.energy_delta:EnergyDelta"},
    "dynamics.system": dict.fromkeys(("ELECTRON_CHANNELS", "PHONON_CHANNELS"), "dynamics.former"),
    "dynamics.terms": {
        **dict.fromkeys(("COLLISIONS", "RENORMALIZATIONS"), "dynamics.former"),
        **dict.fromkeys(("Collision", "Renormalization"), "dynamics.terms.base"),
        **{sums: f"dynamics.terms.{name}.grid" for name, sums in OLD_TERMS.items()},
    },
    "dynamics.terms.base": {"Term": "dynamics.terms.base:Sums"},
    "material.coupling": dict.fromkeys(
        ("ALL_POINTS", "ENTRIES_IN_A_PIECE", "PLAIN_SUM_UP_TO", "CouplingRows"), "material.interpolation.coupling_rows"
    ),
}


def former_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` that finds the names which the module of this old path once had."""

    def find(name: str) -> Any:
        home = RENAMED[module.removeprefix(PREFIX)].get(name)
        if home is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        path, _, new_name = home.partition(":")
        return getattr(importlib.import_module(PREFIX + path), new_name or name)

    return find


def forward_old_terms(package: str) -> None:
    """Let the folder of each term that was a single module answer for the names in its `grid`."""
    for name in OLD_TERMS:
        vars(sys.modules[f"{package}.{name}"])["__getattr__"] = forward(f"{package}.{name}", to="grid")


class OldPaths(MetaPathFinder, Loader):
    """Answers the import of an old path with the module itself, so that both paths give the same classes."""

    def find_spec(self, fullname: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        has_moved = fullname.startswith(PREFIX) and fullname.removeprefix(PREFIX) in MOVED
        return ModuleSpec(fullname, self) if has_moved else None

    def exec_module(self, module: ModuleType) -> None:
        old_path = module.__name__.removeprefix(PREFIX)
        new_module = sys.modules[module.__name__] = importlib.import_module(PREFIX + MOVED[old_path])
        if old_path in RENAMED:
            vars(new_module).setdefault("__getattr__", former_names(old_path))


def forward(package: str, to: str) -> Callable[[str], Any]:
    """A `__getattr__` for a package that was once a single module, whose names are now in its module `to`."""

    def find(name: str) -> Any:
        # Python asks for a submodule as an attribute first, and imports it only if that fails.
        if name.startswith("__") or importlib.util.find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{to}"), name)

    return find
