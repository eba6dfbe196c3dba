"""The material as an AiiDA node."""

from pathlib import Path
from typing import Any

from aiida import orm

from aiida_ultrafast.material import storage
from aiida_ultrafast.material.model import Material


class MaterialData(orm.SinglefileData):
    """A material file. Its summary is in the node's attributes, where queries can filter on it."""

    FILENAME = "material.nc"

    def __init__(self, file: str | Path, **kwargs: Any) -> None:
        """`file` is the path of a material file, or the name of a bundled material such as "hbn"."""
        path = storage.locate(str(file), Path.cwd())
        summary = storage.read_material(path).summary()
        super().__init__(path.resolve(), filename=self.FILENAME, **kwargs)
        self.base.attributes.set_many({**summary, "node_version": 1})

    def get_material(self) -> Material:
        with self.as_path() as path:
            return storage.read_material(path)
