"""`aiida-ultrafast absorption`."""

from pathlib import Path

import click

from aiida_ultrafast.cli import options
from aiida_ultrafast.cli.outcome import print_summary, reporting


@click.command("absorption")
@click.argument("settings", type=options.PATH, metavar="ABSORPTION.yaml")
@options.output
@options.threads
@options.report
def command(settings: Path, output: Path, threads: int | None, report: Path | None) -> None:
    """The absorption spectrum of the ground state, of plasmas, or of a run's snapshots. Also runs under mpirun."""
    with reporting(report):
        from aiida_ultrafast import spectroscopy
        from aiida_ultrafast.analysis.spectrum import summarise_spectra

        print_summary(summarise_spectra(spectroscopy.absorption(settings, output, threads=threads)))
