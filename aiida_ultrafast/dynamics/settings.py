"""The settings of a run: one schema for RUN.yaml, the AiiDA port, the Python API and the reference page."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from scipy import constants as si

from aiida_ultrafast import moved
from aiida_ultrafast.dynamics.continuum.settings import ContinuumSettings
from aiida_ultrafast.dynamics.terms import TERMS
from aiida_ultrafast.dynamics.terms.declaration import Channel, Data, Quantity, SharedTable, Term
from aiida_ultrafast.schema import Count, Direction, GridShape, NotNegative, Number, Positive, Section

if TYPE_CHECKING:
    Collision = str
    Renormalization = str
else:
    Collision = Literal[tuple(name for name, term in TERMS.items() if term.kind == "collision")]
    Renormalization = Literal[tuple(name for name, term in TERMS.items() if term.kind == "renormalization")]

__getattr__ = moved.former_names(__name__)

MOST_RECORDS = 1_000_000
MOST_PULSES = 100
LONG_RUN_FS = 20_000  # A longer run in the continuum has logarithmic records, unless it says otherwise.


def as_list(value: Any) -> Any:
    """A key left empty is an empty list, and a single item is a list of one."""
    return [] if value is None else [value] if isinstance(value, str | int | float) else value


class Bands(Section):
    """The bands that take part, counted from the gap."""

    valence: Count = Field(2, description="Valence bands.")
    conduction: Count = Field(2, description="Conduction bands.")


class Plasma(Section):
    """Electrons and holes with one temperature and two chemical potentials."""

    carriers_per_cell: NotNegative | None = Field(None, description="Conduction electrons, both spins.")
    carriers_per_cm2: NotNegative | None = Field(None, description="The same for a layer.")
    carriers_per_cm3: NotNegative | None = Field(None, description="The same for a bulk.")
    temperature_K: Positive = Field(description="Temperature of the carriers.")

    @model_validator(mode="after")
    def _one_density(self) -> Self:
        self.exactly_one("carriers_per_cell", "carriers_per_cm2", "carriers_per_cm3")
        return self


class Pulse(Section):
    """E(t) = E₀ exp(−(t − center)² / 2 width²) sin(ωt + φ), where the polarization is linear."""

    photon_energy_eV: Positive = Field(description="ħω.")
    width_fs: Positive = Field(description="Standard deviation of the field's envelope.")
    center_fs: Number | None = Field(None, description="Three widths if left out.")
    field_V_per_m: NotNegative | None = Field(None, description="E₀.")
    fluence_mJ_per_cm2: NotNegative | None = Field(None, description="In place of E₀: (√π/2) ε₀ c width E₀².")
    polarization: Direction = Field([1, 0, 0], description="Cartesian direction of the field; its length is ignored.")
    ellipticity: Annotated[Number, Field(ge=-1, le=1)] = Field(
        0,
        description="Minor over major axis: 1 is circular, turning anticlockwise about `propagation`; −1 the reverse.",
    )
    propagation: Direction = Field([0, 0, 1], description="Direction of the light, where it is not linear.")
    phase_rad: Number = Field(0, description="φ.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.exactly_one("field_V_per_m", "fluence_mJ_per_cm2")
        if (
            self.ellipticity
            and abs(sum(a * b for a, b in zip(self.polarization, self.propagation, strict=True))) > 1e-3
        ):
            raise ValueError("propagation: must be at right angles to the polarization")
        return self

    @property
    def center(self) -> float:
        return 3 * self.width_fs if self.center_fs is None else self.center_fs

    @property
    def amplitude(self) -> float:
        """E₀ in V/Å."""
        if self.fluence_mJ_per_cm2 is None:
            return (self.field_V_per_m or 0.0) * 1e-10
        per_square = math.sqrt(math.pi) / 2 * si.epsilon_0 * si.c * self.width_fs * 1e-15
        return math.sqrt(10 * self.fluence_mJ_per_cm2 / per_square) * 1e-10


Pulses = Annotated[
    Annotated[Pulse, Tag("one")] | Annotated[list[Pulse], Field(min_length=1, max_length=MOST_PULSES), Tag("train")],
    Discriminator(lambda value: "train" if isinstance(value, list) else "one"),
]


GridOrContinuum = Annotated[
    Annotated[GridShape, Tag("shape")] | Annotated[Literal["continuum"], Tag("word")],
    Discriminator(lambda value: "word" if isinstance(value, str) and value[:1].isalpha() else "shape"),
]


class Smearing(Section):
    """The σ of each interaction's delta function and principal value."""

    carrier_carrier: Positive = Field(20, description="Also for the screening.")
    carrier_phonon: Positive = Field(4, description="Also for Fan-Migdal and the electron-hole bubble.")
    phonon_phonon: Positive = Field(2, description="Also for the anharmonic bubble.")


class EnergyWindow(Section):
    """How far from the band edges the states of a grid take part in `carrier_phonon`, like `fsthick` in EPW."""

    electrons: NotNegative = Field(description="Above the conduction edge. With 0, a plasma has holes alone.")
    holes: NotNegative = Field(description="Below the valence edge. With 0, a plasma has electrons alone.")

    @model_validator(mode="after")
    def _holds_some_states(self) -> Self:
        if not (self.electrons or self.holes):
            raise ValueError("electrons: it cannot be 0 together with `holes`")
        return self


class Environment(Section):
    """The dielectric constants on the two sides of a layer. They enter W⁰."""

    above: Annotated[Number, Field(ge=1)] = Field(1, description="A cover layer, or 1 for vacuum.")
    below: Annotated[Number, Field(ge=1)] = Field(1, description="The substrate, or 1 for vacuum.")


class Time(Section):
    """How far to go, what to keep, and how to step."""

    end_fs: NotNegative = Field(description="0 evaluates the starting state once.")
    record_every_fs: Positive = Field(1, description="Spacing of the `time` axis.")
    snapshot_every_fs: Positive | None = Field(None, description="Spacing of snapshots between the first and last.")
    snapshots_fs: Annotated[list[NotNegative], Field(max_length=10_000), BeforeValidator(as_list)] = Field(
        [], description="Times of further snapshots."
    )
    spacing: Literal["linear", "logarithmic"] = Field(
        "linear",
        description="logarithmic is for long runs: records and snapshots thin out away from t = 0 and from each pulse.",
    )
    records_per_decade: Annotated[Number, Field(ge=1, le=10_000)] = Field(
        50, description="With logarithmic spacing, once that is wider than `record_every_fs`."
    )
    snapshots_per_decade: Annotated[Number, Field(ge=1, le=10_000)] = Field(
        5, description="With logarithmic spacing, once that is wider than `snapshot_every_fs`."
    )
    integrator: Literal["dp54", "multirate", "rk2", "rk4"] = Field(
        "dp54", description="dp54 and multirate choose their own steps; multirate is for picoseconds."
    )
    step_fs: Positive | None = Field(None, description="The step of rk2 and rk4; the longest step of the others.")
    tolerance: Annotated[Number, Field(ge=1e-14, lt=1)] = Field(
        1e-6, description="Absolute and relative, for each step of dp54 and multirate."
    )
    error_control: Literal["relative", "absolute"] = Field(
        "relative", description="relative tightens the tolerance's absolute part for a run with few carriers."
    )
    use_symmetry: bool = Field(
        True, description="Whether multirate sums only the collisions that the state's symmetry leaves distinct."
    )
    checkpoint_every_s: NotNegative = Field(300, description="Wall time between checkpoints.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.integrator in ("rk2", "rk4") and self.step_fs is None:
            raise ValueError(f"step_fs: {self.integrator} needs this key")
        if max(self.snapshots_fs, default=0) > self.end_fs:
            raise ValueError(f"snapshots_fs: {max(self.snapshots_fs):g} is after the end")
        for key in ("record_every_fs", "snapshot_every_fs"):
            if self.spacing == "linear" and self.end_fs / (getattr(self, key) or math.inf) > MOST_RECORDS:
                raise ValueError(f"{key}: this would keep more than {MOST_RECORDS:,} instants")
        return self


class Setup(Section):
    """The crystal's grid and bands, its self-energies, and its equilibrium."""

    grid: GridShape | None = Field(None, description="The k and q grid. A tabulated model brings its own.")
    bands: Bands | None = Field(
        None, description="If left out: those of `start`, or at least two and two, and all that the carriers reach."
    )
    temperature_K: NotNegative = Field(300, description="Temperature of the equilibrium state.")
    environment: Environment | None = Field(None, description="Surroundings of a layer; vacuum if left out.")
    renormalization: Annotated[list[Renormalization], BeforeValidator(as_list)] = Field(
        [], description="The self-energies, screening and coherent motion that are on."
    )
    susceptibility: Literal["complete", "principal_value"] = Field(
        "complete", description="Of `screening`. principal_value, the paper's, fades at small q. A model always has it."
    )
    smearing_meV: Smearing = Field(Smearing(), description="Widths of the delta functions.")


class Settings(Setup):
    """A run, less its files."""

    grid: GridOrContinuum | None = Field(  # type: ignore[assignment]
        None, description="The k and q grid, or the limit of an infinite one. A tabulated model brings its own."
    )
    continuum: ContinuumSettings | None = Field(None, description="For `grid: continuum`, which ignores the smearings.")
    window_eV: EnergyWindow | None = Field(None, description="For a grid; all states of the bands if left out.")
    restore_symmetry: bool = Field(
        False, description="For a grid: give the crystal's symmetry back to bands whose Wannier functions break it."
    )
    plasma: Plasma | None = Field(None, description="Start the electrons from a plasma.")
    pulse: Pulses | None = Field(None, description="The pump, or a list of pulses whose fields add.")
    collisions: Annotated[list[Collision], BeforeValidator(as_list)] = Field(
        [name for name, term in TERMS.items() if term.kind == "collision" and term.on_by_default],
        description="The collisions that are on.",
    )
    delta: Literal["conserving", "gaussian"] = Field("conserving", description="Form of the delta function.")
    exchange: Literal["sampled", "exact", "none"] = Field("sampled", description="In carrier-carrier collisions.")
    dephasing: Literal["bare", "dressed"] = Field(
        "dressed", description="bare is the paper's. dressed spares what follows a self-energy or a far-detuned field."
    )
    tadpole: Literal["relaxing", "frozen"] = Field(
        "relaxing", description="frozen hides the shift of the bands by `coherent_motion` from the delta functions."
    )
    time: Time = Field(description="The time axis.")

    @model_validator(mode="before")
    @classmethod
    def _thin_out_long_runs(cls, given: Any) -> Any:
        time = given.get("time") if isinstance(given, dict) and given.get("grid") == "continuum" else None
        if not isinstance(time, dict) or "spacing" in time or "record_every_fs" in time:
            return given
        with suppress(KeyError, TypeError, ValueError):  # the key's own check reports these
            if float(time["end_fs"]) > LONG_RUN_FS:
                return given | {"time": time | {"spacing": "logarithmic"}}
        return given

    @model_validator(mode="after")
    def _fits_the_discretisation(self) -> Self:
        if not self.is_continuum:
            if self.continuum is not None:
                raise ValueError("continuum: this key needs `grid: continuum`")
            if self.pulse is not None and self.absent_carriers:
                raise ValueError(f"window_eV.{self.absent_carriers}: a pulse makes them, so it cannot be 0")
            return self
        if self.window_eV is not None:
            raise ValueError("window_eV: this key is for a grid: use `continuum.window_eV`")
        if self.restore_symmetry:
            raise ValueError("restore_symmetry: this key is for a grid: leave it out")
        for term in self.declarations:
            if term.continuum is None:
                raise ValueError(f"{term.key}: the continuum has no {term.name}: {term.way_round}")
        if self.exchange == "exact":
            raise ValueError("exchange: the continuum has no exact sum: use `sampled`, or a grid")
        return self

    @property
    def is_continuum(self) -> bool:
        return self.grid == "continuum"

    @property
    def continuum_settings(self) -> ContinuumSettings:
        return self.continuum or ContinuumSettings()

    @property
    def absent_carriers(self) -> str | None:
        """The "electrons" or the "holes", in a run that has only the others."""
        return next((side for side, reach in self.window_eV or () if not reach), None)

    def absent_bands(self, valence: int) -> slice:
        """The bands of the `absent_carriers`, if the first `valence` are filled."""
        return {None: slice(0), "holes": slice(valence), "electrons": slice(valence, None)}[self.absent_carriers]

    @property
    def pulses(self) -> list[Pulse]:
        return [self.pulse] if isinstance(self.pulse, Pulse) else self.pulse or []

    @property
    def terms(self) -> set[str]:
        """The names of the terms that are on."""
        return {*self.collisions, *self.renormalization}

    @property
    def declarations(self) -> list[Term]:
        """Those of the terms that are on, in the order in which they apply."""
        return [term for name, term in TERMS.items() if name in self.terms]

    def needs(self, data: Data) -> bool:
        """Whether any term that is on needs these data of the crystal."""
        return any(data in term.needs for term in self.declarations)

    def moves(self, *quantities: Quantity) -> bool:
        """Whether any term that is on changes any of these."""
        return any(quantity in term.moves for term in self.declarations for quantity in quantities)

    def channels(self, acts_on: str) -> list[Channel]:
        """The sides of the collisions that are on which act on the "electrons", or on the "phonons"."""
        return [channel for term in self.declarations for channel in term.channels if channel.acts_on == acts_on]

    @property
    def shared_tables(self) -> set[SharedTable]:
        """The large tables that the terms ask a grid for."""
        return {table for term in self.declarations for table in term.tables(self)}


class Files(Section):
    """The keys that name files. In AiiDA they are nodes."""

    material: str = Field(description="A bundled name, a material file or a tabulated model (.npz).")
    start: str | None = Field(
        None, description="A result, for its last snapshot; or an .npz of `electron_occupations`, `phonon_occupations`."
    )


class RunFile(Settings, Files):
    """RUN.yaml. Paths are relative to it."""

    tables: str | None = Field(
        None, description="The file in which the continuum keeps its samples. If left out, one in the user's cache."
    )

    @model_validator(mode="after")
    def _tables_are_of_the_continuum(self) -> Self:
        if self.tables is not None and not self.is_continuum:
            raise ValueError("tables: this key needs `grid: continuum`")
        return self
