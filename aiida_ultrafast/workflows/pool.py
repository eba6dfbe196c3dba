"""A work chain that keeps a fixed number of children at work."""

from collections.abc import Iterable
from typing import Any

from aiida import orm
from aiida.engine import ProcessSpec, WorkChain


class PoolWorkChain(WorkChain):
    """Its next step starts when any awaited child ends. In a plain work chain one slow child would idle the rest."""

    @classmethod
    def define(cls, spec: ProcessSpec) -> None:
        super().define(spec)
        spec.input(
            "concurrent_jobs",
            valid_type=orm.Int,
            serializer=orm.to_aiida_type,
            validator=lambda value, _: "must be at least 1" if value < 1 else None,
            default=lambda: orm.Int(1),
            help="The most jobs that are queued or running at once.",
        )

    def wait_for_any(self, children: Iterable[orm.ProcessNode]) -> None:
        self.ctx.pop("awaited", None)
        self.to_context(**{f"awaited.child_{child.pk}": child for child in children})

    def _on_awaitable_finished(self, awaitable: Any) -> None:
        # AiiDA has no public way to wait for the first of several. Callbacks of earlier steps also arrive here.
        if awaitable in self._awaitables:
            self._awaitables[:] = [awaitable]
            super()._on_awaitable_finished(awaitable)
