"""Third-order force constants as a node."""

from dataclasses import asdict

import numpy as np
from aiida import orm

from aiida_ultrafast.material.anharmonic import ThirdOrder

VERSION = 1


def third_order_node(constants: ThirdOrder) -> orm.ArrayData:
    """The arrays `atoms`, `cells`, `values` and `format_version`."""
    return orm.ArrayData({**asdict(constants), "format_version": np.array([VERSION])})
