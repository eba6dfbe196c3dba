"""Print docs/reference.md from the settings models, the array tables and the process specifications."""

import os
import tempfile
import typing
import warnings

_home = tempfile.TemporaryDirectory()  # importing AiiDA makes a configuration folder
os.environ["AIIDA_PATH"] = _home.name
warnings.simplefilter("ignore")

from aiida.plugins import CalculationFactory, WorkflowFactory  # noqa: E402

from aiida_ultrafast.analysis import result, spectrum  # noqa: E402
from aiida_ultrafast.dynamics.response_settings import AbsorptionFile  # noqa: E402
from aiida_ultrafast.dynamics.settings import RunFile  # noqa: E402
from aiida_ultrafast.schema import section_in  # noqa: E402
from aiida_ultrafast.workflows.protocols import Protocol  # noqa: E402


def table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |")


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in choices(inner)]


def keys(model, unset, prefix=""):
    for name, field in model.model_fields.items():
        inner, allowed = section_in(field.annotation), choices(field.annotation)
        default = unset if field.is_required() else "" if inner or field.default is None else f"`{field.default}`"
        among = f" From {', '.join(f'`{choice}`' for choice in allowed)}." if allowed else ""
        yield f"`{prefix}{name}`", default.replace("'", ""), field.description + among
        if inner:
            yield from keys(inner, unset, f"{prefix}{name}.")


def processes():
    found = [
        (f"ultrafast.{name}", CalculationFactory) for name in ("dynamics", "absorption", "wannier", "epw", "reduce")
    ]
    found += [
        (f"ultrafast.{name}", WorkflowFactory)
        for name in ("ultrafast", "material", "finite_displacements", "density_sweep")
    ]
    for name, factory in found:
        spec = factory(name).spec()
        inherited = ("metadata", "monitors", "remote_folder", "remote_stash", "retrieved")
        ports = [
            ", ".join(f"`{port}`" for port in side if port not in inherited) for side in (spec.inputs, spec.outputs)
        ]
        codes = sorted((code.status, label) for label, code in spec.exit_codes.items() if code.status >= 300)
        yield f"`{name}`", *ports, ", ".join(f"{status} `{label}`" for status, label in codes)


print("# Reference\n\nGenerated from the code by `make reference`. Units are eV, fs, Å, K and amu unless named.")
table("RUN.yaml", ("Key", "Default", "Meaning"), keys(RunFile, "required"))
table("ABSORPTION.yaml", ("Key", "Default", "Meaning"), keys(AbsorptionFile, "required"))
table("Protocol overrides", ("Key", "Default", "Meaning"), keys(Protocol, "by protocol"))
for title, arrays in (("Arrays of a result", result.ARRAYS), ("Arrays of an absorption file", spectrum.ARRAYS)):
    rows = ((f"`{name}`", axes.replace(" ", ", "), unit, meaning) for name, (axes, unit, meaning) in arrays.items())
    table(title, ("Array", "Axes", "Unit", "Meaning"), rows)
table("AiiDA processes", ("Entry point", "Inputs", "Outputs", "Exit codes"), processes())
