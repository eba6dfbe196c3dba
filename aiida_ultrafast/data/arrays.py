"""Between labelled datasets and AiiDA's ArrayData."""

import numpy as np
import xarray as xr
from aiida import orm


def to_node(dataset: xr.Dataset, names: list[str] | None = None) -> orm.ArrayData:
    """The named arrays, or all. Their axes, their units and the file's attributes, its version among them, go along."""
    node, names = orm.ArrayData(), names or [str(name) for name in dataset.variables]
    for name in names:
        node.set_array(name, dataset[name].values)
    node.base.attributes.set("axes", {name: list(dataset[name].dims) for name in names})
    node.base.attributes.set("units", {name: dataset[name].attrs["units"] for name in names})
    node.base.attributes.set("file", {key: np.asarray(value).tolist() for key, value in dataset.attrs.items()})
    return node


def to_dataset(*nodes: orm.ArrayData) -> xr.Dataset:
    """The dataset that a job's ArrayData outputs hold between them, as the analysis functions take it."""
    variables = {
        name: (node.base.attributes.get("axes")[name], values, {"units": node.base.attributes.get("units")[name]})
        for node in nodes
        for name, values in node.get_iterarrays()
    }
    dataset = xr.Dataset(variables, attrs=nodes[0].base.attributes.get("file"))
    return dataset.set_coords({"snapshot_time"} & set(variables))
