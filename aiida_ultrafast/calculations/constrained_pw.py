"""pw.x with the OCCUPATIONS card, which aiida-quantumespresso does not write."""

from typing import Any

from aiida_quantumespresso.calculations.pw import PwCalculation


class ConstrainedPwCalculation(PwCalculation):
    """`settings` has the key OCCUPATIONS: the electrons in each band, the same at every k."""

    @staticmethod
    def _generate_pwcp_input_tail(*_: Any, settings: dict[str, Any], **__: Any) -> str:
        return "OCCUPATIONS\n" + "".join(f"{value:.12f}\n" for value in settings.pop("OCCUPATIONS"))
