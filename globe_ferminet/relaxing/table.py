"""What a relaxation prints at its end."""

from typing import Any

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.reports.observable_tables import with_errors
from globe_ferminet.text import text_table


def relaxation_table(result: dict[str, Any]) -> str:
    def label(atoms: list[int]) -> str:
        return "–".join(f"{result['symbols'][atom]}{atom + 1}" for atom in atoms)

    rows = [["energy", *with_errors(result["energy"], result["energy_error"]), "Ha"]]
    for bond in result["bonds"]:
        length = (BOHR_IN_ANGSTROM * bond[key] for key in ("length", "length_error"))
        rows.append([label(bond["atoms"]), *with_errors(*length), "Å"])
    for angle in result["angles"]:
        value = with_errors(angle["degrees"], angle["degrees_error"])
        rows.append([label(angle["atoms"]), *value, "°"])
    values = with_errors(result["frequencies"], result["frequencies_error"])
    rows += [[f"frequency {k + 1}", value, "cm⁻¹"] for k, value in enumerate(values)]
    rows.append(["status", result["status"], ""])
    return "\n".join([text_table(rows), *(f"warning: {note}" for note in result["warnings"])])
