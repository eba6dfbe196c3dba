"""The `aiida-ultrafast` command. Each subcommand imports what it needs when it runs."""

import json
from pathlib import Path

import click

from aiida_ultrafast import __version__
from aiida_ultrafast.cli.outcome import print_summary, reporting

_PATH = click.Path(path_type=Path)
_output = click.option("-o", "--output", type=_PATH, required=True, help="The NetCDF file to write.")
_report = click.option("--report", type=_PATH, help="Also write the outcome to this JSON file.")
_threads = click.option(
    "--threads", type=click.IntRange(min=1), help="For each rank; by default its share of the cores."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Photocarrier and phonon dynamics from first principles. No command here needs an AiiDA profile."""


@main.command()
@click.argument("settings", type=_PATH, metavar="RUN.yaml")
@_output
@click.option("--resume", is_flag=True, help="Go on from the last checkpoint, or start afresh where there is none.")
@_threads
@_report
def run(settings: Path, output: Path, resume: bool, threads: int | None, report: Path | None) -> None:
    """Propagate a crystal in time. Also runs under mpirun."""
    with reporting(report):
        from aiida_ultrafast import api
        from aiida_ultrafast.analysis.result import summarise

        print_summary(summarise(api.run(settings, output, resume=resume, threads=threads)))


@main.command()
@click.argument("settings", type=_PATH, metavar="ABSORPTION.yaml")
@_output
@_threads
@_report
def absorption(settings: Path, output: Path, threads: int | None, report: Path | None) -> None:
    """The absorption spectrum of the ground state, of plasmas, or of a run's snapshots. Also runs under mpirun."""
    with reporting(report):
        from aiida_ultrafast import spectroscopy
        from aiida_ultrafast.analysis.spectrum import summarise_spectra

        print_summary(summarise_spectra(spectroscopy.absorption(settings, output, threads=threads)))


@main.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def show(file: str, as_json: bool) -> None:
    """Summarise a material, a tabulated model, a result or a spectrum."""
    with reporting(None):
        from aiida_ultrafast.cli.describe import describe

        summary = describe(file)
        if as_json:
            click.echo(json.dumps(summary, indent=1))
        else:
            print_summary(summary)


@main.command(hidden=True)
@click.argument("sources", type=_PATH)
@_output
@_report
def reduce(sources: Path, output: Path, report: Path | None) -> None:
    """The last step of the material work chain: from the files of the ab initio codes to a material."""
    with reporting(report):
        from aiida_ultrafast.formats.netcdf import require_writable
        from aiida_ultrafast.formats.text import read_yaml
        from aiida_ultrafast.material import reduction, storage

        require_writable(output)
        material = reduction.reduce(reduction.Sources.parse(read_yaml(sources), str(sources)), sources.parent)
        storage.write_material(material, output)
        print_summary(material.summary())
