"""Register the pseudopotentials of the example campaign:  verdi run workflows/screening/pseudos.py"""

from aiida_ultrafast.workflows.examples import debian_family

print(f"The family {debian_family()} is ready.")
