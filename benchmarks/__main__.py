"""Every benchmark, or those named:  make benchmark,  or  python -m benchmarks literal ranks"""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks import (
    accuracy,
    chain,
    continuum,
    epw_dynamics,
    kernels,
    large_material,
    other_codes,
    scaling,
    whole_runs,
)

PARTS = {
    "paper": whole_runs.paper,
    "release": whole_runs.release,
    "optional_terms": whole_runs.optional_terms,
    "window": whole_runs.window,
    "literal": kernels.literal,
    "terms": kernels.terms,
    "phono3py": other_codes.phono3py,
    "epw": other_codes.epw,
    "epw_dynamics": epw_dynamics.cooling,
    "ranks": scaling.ranks,
    "growth": scaling.growth,
    "integrators": accuracy.integrators,
    "followers": accuracy.followers,
    "steps": accuracy.steps,
    "tight": accuracy.tight,
    "exchange": accuracy.exchange,
    "forecast": scaling.forecast,
    "continuum": continuum.speed,
    "seeds": continuum.seeds,
    "limit": continuum.limit,
    "silicon": continuum.silicon,
    "smallest_transfer": continuum.smallest_transfer,
    "large_material": large_material.size,
    "chain": chain.launch,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", choices=[[], *PARTS], metavar="PART", help=", ".join(PARTS))
parser.add_argument("--size", type=int, default=36, help="points along each side of the grid")
parser.add_argument("--material", default="mos2-coarse", help="a layer; for `large_material`, a wurtzite")
parser.add_argument("--release", type=Path, help="a checkout of an earlier release, for the part `release`")
parser.add_argument("--espresso", type=Path, help="the programs of Quantum ESPRESSO 7.5, for `epw_dynamics`")
parser.add_argument("--output", type=Path, help="where the part `paper` keeps its result, or `chain` its folder")
parser.add_argument("--pseudos", type=Path, help="a folder of UPF files for `chain`, in place of the download")
parser.add_argument("--cutoffs", type=Path, help="their cut-offs, as `aiida-ultrafast setup` takes them")
options = parser.parse_args()
logging.getLogger("aiida_ultrafast").setLevel(logging.ERROR)
with tempfile.TemporaryDirectory() as scratch:
    options.scratch = Path(scratch)
    for part in options.parts or PARTS:
        PARTS[part](options)
