"""What ties a checkpoint to its run: a digest of the settings and of the input files.

The digest leaves out the settings that have their default, so that a new key does not outdate every checkpoint. A
default that changes must therefore change `DEFAULTS_EDITION`, and its old value must be kept here.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from aiida_ultrafast.dynamics.settings import Settings

DEFAULTS_EDITION = b"2"  # release 0.1.0 had the first, and wrote none into its digest
UNIMPORTANT: Any = {"material": True, "start": True, "tables": True, "time": {"checkpoint_every_s"}}


def file_digests(paths: Iterable[Path]) -> bytes:
    digests = b""
    for path in paths:
        with path.open("rb") as handle:
            digests += hashlib.file_digest(handle, "sha256").digest()
    return digests


def fingerprint(settings: Settings, files: bytes) -> str:
    """Changes with anything that changes the result. `files` are the digests of the material and the start."""
    given = settings.model_dump_json(exclude=UNIMPORTANT, exclude_defaults=True).encode()
    return hashlib.sha256(DEFAULTS_EDITION + given + files).hexdigest()


def first_fingerprint(settings: Settings, files: bytes) -> str:
    """The one that release 0.1.0 gave to the same RUN.yaml."""
    given = settings.model_dump(mode="json", exclude=UNIMPORTANT, exclude_defaults=True)
    given.pop("dephasing", None)
    time = given.pop("time")
    if "dephasing" in settings.model_fields_set and settings.dephasing != "bare":
        given["dephasing"] = settings.dephasing
    return hashlib.sha256(to_json(given | {"time": time}) + files).hexdigest()


def with_first_defaults(settings: Settings) -> Settings:
    """What the same RUN.yaml meant to release 0.1.0, except for the default bands."""
    dephasing = settings.dephasing if "dephasing" in settings.model_fields_set else "bare"
    time = settings.time.model_copy(update={"error_control": "absolute", "use_symmetry": False})
    return settings.model_copy(update={"dephasing": dephasing, "susceptibility": "principal_value", "time": time})


def stored_fingerprint(checkpoint: Path) -> str | None:
    """None if there is no checkpoint, or a damaged one. Reading it in full reports the damage."""
    try:
        with checkpoint.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
            return json.loads(str(file["header"]))["fingerprint"]
    except Exception:
        return None
