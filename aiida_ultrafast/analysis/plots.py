"""Figures. They are built without pyplot, so they need no display."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from aiida_ultrafast.analysis.arrays import crystal_of
from aiida_ultrafast.analysis.observables import mode_temperatures
from aiida_ultrafast.crystal import Grid, zone_images


def zone_map(axes: Axes, dataset: xr.Dataset, values: np.ndarray, cmap: str = "viridis") -> PathCollection:
    """`values` [k] over the Brillouin zone of a layer."""
    crystal, grid = crystal_of(dataset), Grid.of(dataset.grid.values)
    index, steps, _ = zone_images(crystal, grid)
    x, y, _ = (steps / grid.shape @ crystal.reciprocal).T
    axes.set(aspect="equal", xlabel="$k_x$ (1/Å)", ylabel="$k_y$ (1/Å)")
    return axes.scatter(x, y, c=values[index], s=30_000 / grid.size, marker="h", linewidths=0, cmap=cmap)


def overview(result: xr.Dataset) -> Figure:
    """The carriers, temperatures, energy flow, distributions and linewidths of a run."""
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    (density, temperature, energy), (carriers, phonons, widths) = figure.subplots(2, 3)
    crystal, time, valence = crystal_of(result), result.time, result.attrs["valence_bands"]

    density.plot(time, result.carriers_per_cell * 1e8**crystal.dimension / crystal.size)
    density.set(xlabel="time (fs)", ylabel=f"carriers (1/cm$^{crystal.dimension}$)", title="Pumping")

    excited = result.carriers_per_cell > 0.5 * result.carriers_per_cell[-1]
    for name in ("electron", "hole"):
        temperature.plot(time[excited], result[f"{name}_temperature"][excited], label=f"{name}s")
    temperature.plot(time, result.lattice_temperature, label="lattice")
    temperature.set(xlabel="time (fs)", ylabel="temperature (K)", title="Cooling")

    excess = result.electron_energy - result.carriers_per_cell * result.gap[0]
    energy.plot(time, 1000 * excess, label="carriers, above the gap")
    energy.plot(time, 1000 * result.phonon_energy, label="phonons")
    energy.plot(time, 1000 * (result.phonon_energy + excess), "k:", label="sum")
    energy.set(xlabel="time (fs)", ylabel="meV for each cell", title="Energy flow")

    modes, count = mode_temperatures(result), result.sizes["snapshot"]
    for index in sorted({min(1, count - 1), count // 3, count - 1}):
        snapshot = result.isel(snapshot=index)
        style = {"s": 8, "linewidths": 0, "label": f"{float(snapshot.snapshot_time):g} fs"}
        f, top = snapshot.electron_occupations.values, snapshot.electron_energies.values[:, :valence].max()
        carriers.scatter(snapshot.electron_energies - top, np.where(np.arange(f.shape[1]) < valence, 1 - f, f), **style)
        moving = snapshot.phonon_energies.values > 0
        phonons.scatter(1000 * snapshot.phonon_energies.values[moving], modes.values[index][moving], **style)
    span = -2.5, float(result.gap[-1]) + 2.5
    carriers.set(xlabel="energy (eV)", ylabel="holes, electrons", yscale="log", xlim=span, ylim=(1e-5, 1))
    carriers.set_title("Carrier occupations")
    phonons.set(xlabel="phonon energy (meV)", ylabel="mode temperature (K)", title="Hot phonons")

    for name in ("carrier_carrier", "carrier_phonon"):
        values = 1000 * snapshot[f"linewidth_{name}"]
        widths.scatter(snapshot.electron_energies - top, values, s=8, linewidths=0, label=name.replace("_", "-"))
    widths.set(xlabel="energy (eV)", ylabel="half width (meV)", xlim=span, title="Linewidths at the end")
    for axes in (temperature, energy, carriers, phonons, widths):
        axes.legend(frameon=False)
    return figure
