"""`inspect`: how a molecule was read, and the orbitals that it gets."""

from typing import Any

from globe_ferminet.chemistry.formulas import readable_formula, readable_name
from globe_ferminet.chemistry.molecule import charge_and_spin, molecule_from_json
from globe_ferminet.structures.structure import Structure
from globe_ferminet.text import printable, text_table

_BONDS = {1: "self bond", 2: "bond"}  # by their number of atoms


def describe(structure: Structure) -> dict[str, Any]:
    """Atoms count from 1 in the order of the input, and positions are in the input's axes."""
    frame = structure.frame
    orbitals = [
        {
            "kind": "core" if orbital.core else _BONDS[len(set(orbital.atoms))],
            "rank": orbital.rank,
            "atoms": sorted({int(structure.order[atom]) + 1 for atom in orbital.atoms}),
            "occupation": [int(orbital.up), int(orbital.down)],
            "position_bohr": (frame.origin + frame.axes @ position).round(10).tolist(),
        }
        for orbital, position in zip(structure.orbitals, structure.orbital_positions, strict=True)
    ]
    return structure.molecule.to_json() | {"orbitals": orbitals}


def as_text(record: dict[str, Any]) -> str:
    labels = [f"{symbol}{index}" for index, symbol in enumerate(record["symbols"], start=1)]
    molecule = molecule_from_json(record)
    up, down = molecule.electrons
    title = (
        f"{readable_name(molecule)}: {readable_formula(molecule.symbols)}, "
        f"{charge_and_spin(molecule)}, {up} up and {down} down electrons"
    )
    atoms = [
        [labels[k], *(f"{x: .6f}" for x in xyz), f"{mass:.4f}", "frozen" * (k in molecule.frozen)]
        for k, (xyz, mass) in enumerate(zip(molecule.coords, molecule.masses, strict=True))
    ]
    orbitals = [
        [
            f"{o['kind']} {o['rank']}",
            "-".join(labels[atom - 1] for atom in o["atoms"]),
            *o["occupation"],
        ]
        for o in record["orbitals"]
    ]
    return "\n".join(
        [
            printable(title),
            printable(f"lengths read as {molecule.input_units} ({molecule.units_source})"),
            text_table([["atom", " x (bohr)", " y", " z", "mass (Da)", ""], *atoms]),
            text_table([["orbital", "on", "up", "down"], *orbitals]),
        ]
    )
