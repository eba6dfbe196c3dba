"""The whole way from a CIF to the figures, as a newcomer types it."""

import os
import re
import subprocess
import sys
from pathlib import Path

from ase.build import bulk

from benchmarks.common import table, timed

COMMAND = Path(sys.executable).with_name("aiida-ultrafast")


def launch(options):
    """Polar AlP at `balanced` in a new profile, with defaults. `--output` names a folder that keeps the work."""
    folder = options.output or options.scratch / "chain"
    folder.mkdir(exist_ok=True)
    bulk("AlP", "zincblende", a=5.46, cubic=True).write(folder / "AlP.cif")
    there = {"cwd": folder, "env": os.environ | {"AIIDA_PATH": str(folder.resolve())}, "check": True}
    family = ["--pseudos", options.pseudos.resolve(), "--cutoffs", options.cutoffs.resolve()] if options.pseudos else []
    subprocess.run([COMMAND, "setup", *family], stdout=subprocess.DEVNULL, **there)
    with (folder / "launch.log").open("w") as log:
        arguments = [COMMAND, "launch", "AlP.cif", "--save-material", "AlP-material.nc"]
        whole, _ = timed(lambda: subprocess.run(arguments, stdout=log, stderr=log, **there))
    steps = re.findall(r"^(\w+): done in (\d+):(\d+):(\d+)", (folder / "launch.log").read_text(), re.MULTILINE)
    seconds = {step: 3600 * int(h) + 60 * int(m) + int(s) for step, h, m, s in steps} | {"All": whole}
    rows = ((step, f"{time:.0f}", f"{time / whole:.0%}") for step, time in seconds.items())
    table("AlP at balanced, from a CIF to the figures", ["Step", "Time (s)", "Share"], rows)
