"""Make the bundled `hbn` again:  verdi run workflows/hbn/make_bundled.py PSEUDO_FOLDER OUTPUT_FOLDER

PSEUDO_FOLDER holds PseudoDojo's LDA files as B.upf and N.upf. OUTPUT_FOLDER receives hbn.nc and the input
file of each code. Finished jobs are reused, so a run that was interrupted goes on where it stopped.
"""

import sys
from pathlib import Path

from aiida import orm
from aiida.engine import run_get_node
from aiida.manage.caching import enable_caching
from aiida.plugins import WorkflowFactory

from aiida_ultrafast.formats.text import read_yaml
from aiida_ultrafast.workflows.examples import dojo_family, hbn_layer
from aiida_ultrafast.workflows.local import local_codes

pseudos, output = map(Path, sys.argv[1:3])
builder = WorkflowFactory("ultrafast.material").get_builder_from_protocol(
    local_codes(),
    hbn_layer(),
    dojo_family(pseudos),
    protocol="balanced",
    overrides=read_yaml(Path(sys.argv[0]).with_name("bundled.yaml")),
    options={"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 2}},
)
with enable_caching():
    results, chain = run_get_node(builder)
if not chain.is_finished_ok:
    sys.exit(chain.exit_message)

output.mkdir(parents=True, exist_ok=True)
(output / "hbn.nc").write_bytes(results["material"].get_content(mode="rb"))
for link in chain.base.links.get_outgoing(node_class=orm.ProcessNode):
    jobs = [node for node in [link.node, *link.node.called_descendants] if isinstance(node, orm.CalcJobNode)]
    for job in sorted(jobs, key=lambda node: node.ctime)[-1:]:
        for name in job.base.repository.list_object_names():
            if name.endswith((".in", ".win", ".json")):
                (output / f"{link.link_label}.{name}").write_text(job.base.repository.get_object_content(name))
