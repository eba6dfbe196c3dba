"""The `aiida-ultrafast` command."""

import importlib
import pkgutil

import click

from aiida_ultrafast import __version__
from aiida_ultrafast.cli import commands


class _Commands(click.Group):
    """The modules of `commands`, each loaded when it is asked for. A keyword has a trailing underscore there."""

    @staticmethod
    def _modules() -> dict[str, str]:
        return {module.name.rstrip("_"): module.name for module in pkgutil.iter_modules(commands.__path__)}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = self._modules().get(cmd_name)
        return None if module is None else importlib.import_module(f"{commands.__name__}.{module}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Photocarrier and phonon dynamics from first principles. Only commands on stored nodes need an AiiDA profile."""
