"""The table that an evaluation prints."""

from collections import defaultdict
from typing import Any

from globe_ferminet.chemistry.formulas import readable_formula, readable_name
from globe_ferminet.chemistry.molecule import molecule_from_json
from globe_ferminet.reports.observable_tables import observable_tables
from globe_ferminet.settings.hamiltonian import describe_hamiltonian
from globe_ferminet.text import format_energy, listed, printable, text_table


def results_table(results: dict[str, Any]) -> str:
    molecules = [m | {"name": readable_name(molecule_from_json(m))} for m in results["molecules"]]
    rows = [
        [
            m["name"],
            readable_formula(m["symbols"]),
            m["charge"],
            m["spin"],
            format_energy(m["energy"], m["error"]),
            f"{m['variance']:.2g}",
            m["status"],
        ]
        for m in molecules
    ]
    table = text_table(
        [["molecule", "formula", "charge", "spin", "energy (Ha)", "variance", "status"], *rows]
    )
    affected = defaultdict(list)
    for m in molecules:
        for warning in m["warnings"]:
            affected[warning].append(m["name"])
    notes = [printable(f"warning: {listed(names)}: {text}") for text, names in affected.items()]
    spaces = defaultdict(list)
    for m in molecules:
        if (space := m.get("active_space")) and not m["state"]:
            size = f"{space['electrons']} electrons in {space['orbitals']} orbitals"
            spaces[size].append(m["name"])
    notes[:0] = [
        printable(f"Active space of {listed(names)}: {text}.") for text, names in spaces.items()
    ]
    if pseudo := sorted({symbol for m in molecules for symbol in m["pseudopotentials"]}):
        notes.insert(0, f"Valence energies, with {describe_hamiltonian(pseudo)}.")
    observed = [
        f"\n{found.title}\n{text_table([found.header, *found.rows])}"
        for found in observable_tables([(m["name"], m) for m in molecules])
    ]
    return "\n".join([table, *observed, *notes])
