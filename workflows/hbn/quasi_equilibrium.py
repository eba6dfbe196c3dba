"""The paper's quasi-equilibrium study of h-BN, with its two figures and a table:  make study"""

import argparse
import logging
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import aiida_ultrafast
from aiida_ultrafast.analysis.plots import zone_map
from aiida_ultrafast.constants import WAVENUMBER

VALLEYS = {
    "Γ": [[0, 0, 0]],
    "K": [[1 / 3, 1 / 3, 0], [2 / 3, 2 / 3, 0]],
    "M": [[0.5, 0, 0], [0, 0.5, 0], [0.5, 0.5, 0]],
}


def label(state):
    return f"{float(state.carrier_density):.2g} /cm²" if state.carrier_density > 1 else "no carriers"


def screening_figure(spectra):
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    (holes, electrons), (plane, radial) = figure.subplots(2, 2)
    shown = spectra.isel(state=int(np.abs(spectra.carrier_density - 3.8e13).argmin("state")))
    maps = aiida_ultrafast.carrier_maps(shown)
    inverse = aiida_ultrafast.inverse_dielectric_function(shown)
    for axes, values, title in (
        (holes, maps.holes, "Holes"),
        (electrons, maps.electrons, "Electrons"),
        (plane, inverse, "W / W⁰"),
    ):
        figure.colorbar(zone_map(axes, spectra, values.values))
        axes.set_title(f"{title} at {label(shown)}")
    averages = aiida_ultrafast.inverse_dielectric_function(spectra).groupby("wave_number").mean()
    for index in range(1, spectra.sizes["state"]):
        radial.plot(averages.wave_number[1:], averages[index, 1:], ".", ms=3, label=label(spectra.isel(state=index)))
    radial.set(xlabel="|q| (1/Å)", ylabel="W / W⁰", xlim=(0, 1), ylim=(0, 1.02), title="Isotropic average")
    radial.legend(frameon=False)
    return figure


def optics_figure(spectra):
    figure = Figure(figsize=(13, 5.5), layout="constrained")
    absorption, binding, phonons = figure.subplots(1, 3)
    for index in range(spectra.sizes["state"]):
        state = spectra.isel(state=index)
        absorption.plot(spectra.energy, state.absorption / spectra.absorption.max() + index / 3)
        absorption.plot([state.direct_gap] * 2, [index / 3, index / 3 + 0.25], "k--", lw=1)
        absorption.text(float(spectra.energy[0]), index / 3 + 0.03, label(state), size=8)
    absorption.set(xlabel="photon energy (eV)", ylabel="Im χ, offset", yticks=[], title="Absorption and direct gap")

    density = spectra.carrier_density
    for exciton, name in enumerate(("1s", "2s")):
        binding.plot(density, spectra.binding_energies[:, exciton], "o-", label=f"{name} binding energy")
    binding.plot(density, spectra.gap[0] - spectra.gap, "s-", label="reduction of the gap")
    binding.set(ylabel="eV", title="Excitons and gap")

    shifts = (spectra.phonon_energies - spectra.equilibrium_phonon_energies) / WAVENUMBER
    for probe, mode, name in ((0, 5, "Γ"), (1, 4, "K"), (1, 5, "K")):
        resting = float(spectra.equilibrium_phonon_energies[probe, mode]) / WAVENUMBER
        phonons.plot(density, shifts[:, probe, mode], "o-", label=f"{resting:.0f} /cm at {name}")
    phonons.set(ylabel="shift (1/cm)", title="Phonons")
    for axes in (binding, phonons):
        axes.set_xscale("symlog", linthresh=3e11)
        axes.set(xlabel="carriers (1/cm²)", xlim=(0, None))
        axes.legend(frameon=False)
    return figure


def print_table(spectra):
    valleys = aiida_ultrafast.valley_populations(spectra, VALLEYS) / spectra.carriers_per_cell
    shifts = (spectra.phonon_energies - spectra.equilibrium_phonon_energies).values / WAVENUMBER
    print("| Carriers | Gap | Direct gap | Binding energies | Holes at K | Electrons at Γ, K, M | Shifts at Γ; K |")
    print("|---" * 7 + "|")
    for index in range(spectra.sizes["state"]):
        state, shares = spectra.isel(state=index), valleys.isel(state=index)
        cells = [label(state), f"{float(state.gap):.2f}", f"{float(state.direct_gap):.2f}"]
        cells.append(
            ", ".join(f"{value:.2f}" for value in state.binding_energies.values[: int(state.exciton_count)][:3])
        )
        if state.carrier_density > 1:
            cells += [f"{float(shares.holes[1]):.0%}", ", ".join(f"{value:.0%}" for value in shares.electrons.values)]
            cells.append(f"{shifts[index, 0, 5]:.1f}; {shifts[index, 1, 4]:.1f}, {shifts[index, 1, 5]:.1f}")
        print("| " + " | ".join(cells + [""] * (7 - len(cells))) + " |")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--settings", type=Path, default=Path(__file__).with_suffix(".yaml"))
parser.add_argument("--output", type=Path, default=Path("output"))
parser.add_argument("--reuse", action="store_true", help="draw from the spectra already in the output folder")
options = parser.parse_args()
logging.basicConfig(level=logging.INFO, format="%(message)s")

options.output.mkdir(parents=True, exist_ok=True)
path = options.output / "hbn_spectra.nc"
found = aiida_ultrafast.read_spectra(path) if options.reuse else aiida_ultrafast.absorption(options.settings, path)
print_table(found)
for name, draw in (("hbn_screening.png", screening_figure), ("hbn_optics.png", optics_figure)):
    draw(found).savefig(options.output / name, dpi=90)
    print(f"Saved {options.output / name}")
