"""Whether a run fits in memory, found before its tables are built."""

from pathlib import Path

import numpy as np
import psutil

from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.dynamics.settings import MOVE_ELECTRONS, MOVE_PHONONS, NEED_PHONONS, NEED_THIRD_ORDER, Settings
from aiida_ultrafast.errors import TooLargeError
from aiida_ultrafast.tables.base import Sizes, Tables

_CHANNEL = 16  # bytes, at most
_TRIALS = 200_000


def available() -> float:
    """Bytes that this machine, or this container, can still give."""
    limits = [float(psutil.virtual_memory().available)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def needs(sizes: Sizes, settings: Settings, ranks: int, threads: int, tables: Tables | None = None) -> dict[str, float]:
    """Bytes on each rank, by what takes them. Channel lists and spectra are counted once there are `tables`."""
    points, bands, modes, terms = float(sizes.grid.size), sizes.bands, sizes.modes, settings.terms
    pairs, time = points**2 / ranks, settings.time
    exchange = settings.exchange if "carrier_carrier" in terms else None
    snapshots = 2 + time.end_fs / (time.snapshot_every_fs or np.inf)
    found = {
        "the state": points * (8 * 30 * (bands**2 + modes) + 48 * modes**2 + 64 * sizes.functions**2),
        "rows of g": 32 * threads * points * modes * max(sizes.functions, bands) ** 2 * bool(terms & NEED_PHONONS),
        "rows of Φ": 64 * threads * points * modes**3 * bool(terms & NEED_THIRD_ORDER),
        "the snapshots": 3 * snapshots * points * 8 * (6 * bands + 7 * modes + 1),
        "the k + q table": 2 * pairs * bool(terms & {"carrier_carrier", "screening", "cohsex"}),
        "carrier_carrier": 2 * pairs * bands**2 * (exchange is not None),
        "the vertex": 4 * pairs * bands**2 * ("cohsex" in terms or exchange in ("sampled", "exact")),
        "exact exchange": points**2 * (8 * bands**2 + 4) * (exchange == "exact"),
        "screening": 2 * pairs * bands * ("screening" in terms),
        "hartree": 24 * points * bands**2 * sizes.local_fields * ("hartree" in terms),
        "fan_migdal": 4 * pairs * (bands * (bands + modes) + 1) * ("fan_migdal" in terms),
        "phonon_electron_hole": 4 * pairs * bands * modes * ("phonon_electron_hole" in terms),
        "phonon_bubble": 4 * pairs * modes**2 * ("phonon_bubble" in terms),
    }
    if tables is None:
        return found

    random, smearing = np.random.default_rng(0), settings.smearing_meV

    def on_shell(outer: np.ndarray, reach_meV: float) -> float:
        a, b, c = (random.choice(levels.ravel(), _TRIALS) for levels in (outer, tables.phonon_energies, outer))
        return float(np.mean(np.abs(c - a - b) < reach_meV / 1000))

    if exchange in ("sampled", "none"):
        widths = sum(map(np.ptp, np.hsplit(tables.energies, [tables.valence_bands])))
        bins = 16_000 * widths / smearing.carrier_carrier
        found["carrier_carrier"] += bins * (17 * points / 2 / ranks + 100 * threads)
    if "carrier_phonon" in terms:
        reach = smearing.carrier_phonon * (8 if terms & (MOVE_ELECTRONS | MOVE_PHONONS) else 4)
        found["carrier_phonon"] = _CHANNEL * pairs * bands**2 * modes * on_shell(tables.energies, reach)
    if "phonon_phonon" in terms:
        reach = smearing.phonon_phonon * (6 if terms & MOVE_PHONONS else 4)
        found["phonon_phonon"] = _CHANNEL * pairs * modes**3 / 2 * on_shell(tables.phonon_energies, reach)
    return found


def require_room(sizes: Sizes, settings: Settings, team: Team, origin: str, tables: Tables | None = None) -> float:
    """The bytes that each rank will have to spare."""
    found = needs(sizes, settings, team.size, team.threads, tables)
    total, room = team.share((sum(found.values()), available() / team.ranks_here))
    if total > room:
        largest = max(found, key=lambda name: found[name])
        key = "time.snapshot_every_fs" if largest == "the snapshots" and settings.time.snapshot_every_fs else "grid"
        raise TooLargeError(
            f"{origin}: {key}: the {sizes.grid} grid needs about {total / 1e9:.3g} GB of memory on each rank, most of "
            f"it for {largest}, and {room / 1e9:.3g} GB are free: use a coarser grid, fewer bands, or more machines"
        )
    return float(room - total)


def worth_keeping_coupling(sizes: Sizes, settings: Settings, team: Team, spare: float) -> bool:
    """Whether to hold the dense |g|²: if it will be read more than once, and fits with ease."""
    terms = settings.terms
    reread = "fan_migdal" in terms or ("carrier_phonon" in terms and bool(terms & (MOVE_ELECTRONS | MOVE_PHONONS)))
    return reread and 4 * sizes.grid.size**2 * sizes.bands**2 * sizes.modes / team.size < spare / 2
