"""`aiida-ultrafast run`."""

from pathlib import Path

import click

from aiida_ultrafast.cli import options
from aiida_ultrafast.cli.outcome import print_summary, reporting


@click.command("run")
@click.argument("settings", type=options.PATH, metavar="RUN.yaml")
@options.output
@click.option("--resume", is_flag=True, help="Go on from the last checkpoint, or start afresh where there is none.")
@options.threads
@options.report
def command(settings: Path, output: Path, resume: bool, threads: int | None, report: Path | None) -> None:
    """Propagate a crystal in time. Also runs under mpirun."""
    with reporting(report):
        from aiida_ultrafast import api
        from aiida_ultrafast.analysis.result import summarise

        print_summary(summarise(api.run(settings, output, resume=resume, threads=threads)))
