"""Options that several commands take."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path)
output = click.option("-o", "--output", type=PATH, required=True, help="The NetCDF file to write.")
report = click.option("--report", type=PATH, help="Also write the outcome to this JSON file.")
threads = click.option(
    "--threads", type=click.IntRange(min=1), help="For each rank; by default its share of the cores."
)
