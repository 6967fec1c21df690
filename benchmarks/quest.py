"""Whether `--states` starts from the right states, on small molecules and radicals of QUEST.

Takes a checkout of github.com/pfloos/QUESTDB (Loos, Jacquemin and others). The network keeps each
state's symmetry, so the reference wave functions decide which states a run finds, and nothing is
trained here. The test set is a seeded draw, and the search was developed on the rest.
"""

import argparse
import dataclasses
import json
import random
import re
import time
from pathlib import Path
from typing import NamedTuple

import ase.io
import numpy as np
from ase.units import Bohr, Hartree

from benchmarks.state_symmetry import label
from globe_ferminet import Molecule
from globe_ferminet.chemistry.molecule import relabelled, with_pseudopotentials
from globe_ferminet.mean_field.reference import solve_reference
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.settings.preset_choice import recipe_hamiltonian

_SEED, _TESTED = 0, 30
# All with at most three heavy atoms and five atoms that are linear, Cs or C2v.
_SINGLETS = """Acetylene BF BH CCl2 CClF CF2 Carbon_dimer Carbon_dioxyde Carbon_monoxide
Carbon_trimer Criegee_Intermediate Diazirine Diazomethane Dinitrogen Formaldehyde Formylfluoride
HCCl HCF HCN HCP HNC HPO HPS HSiF Hydrogen_chloride Hydrogen_sulfide Ketene Methanimine Nitrous_acid
Nitrous_oxide Nitroxyl SiCl2 Silylidene Thioformaldehyde Thioformaldehyde-S-oxide Water"""
# QUEST's tables name only the excited states. These are the known ground states of its radicals.
_RADICALS = {
    "Σ+": "BeF BeH CN CO+ Ethynyl", "Σg+": "N2+", "Π": "CH CNO CON NCO NO OH", "Πg": "BO2",
    "A1": "BH2 NO2", "B1": "AlCH2 ClO2 NH2 PH2", "B2": "CH2N CH2O+ H2BO",
    "A'": "H2PO H2PS HBCl HCO HOC Vinyl",
}  # fmt: skip
_IN_THE_TESTS = {"BH", "Carbon_dimer", "Formaldehyde", "HNC", "N2+", "OH"}
_SPELLING = {"Sigma": "Σ", "Pi": "Π", "Delta": "Δ", "Phi": "Φ"}


class Species(NamedTuple):
    molecule: Molecule
    ground: str  # empty for a closed shell, which is totally symmetric
    excited: str
    gap: float  # eV


def draw() -> dict[str, list[str]]:
    names = sorted({*_SINGLETS.split(), *" ".join(_RADICALS.values()).split()})
    test = random.Random(_SEED).sample([n for n in names if n not in _IN_THE_TESTS], _TESTED)
    return {"test": sorted(test), "development": [name for name in names if name not in test]}


def read_species(quest: Path, name: str) -> Species:
    ground = next((state for state, names in _RADICALS.items() if name in names.split()), "")
    table = quest / "data/json" / ("RAD" if ground else "MAIN") / f"{name}.json"
    rows = [
        row
        for row in json.loads(table.read_bytes())
        if row["Spin"] == 1 + bool(ground) and row.get("Special ?") != "FL" and row.get("TBE/AVTZ")
    ]
    lowest = min(rows, key=lambda row: row["TBE/AVTZ"])
    excited = re.sub(r"^\^\d|[\\^_{} ]", "", lowest["State"].strip())
    excited = re.sub("|".join(_SPELLING), lambda word: _SPELLING[word[0]], excited)
    files = {path.stem.lower(): path for path in (quest / "geometries/xyz").glob("*.xyz")}
    stem = name.lower().replace("dioxyde", "dioxide")
    atoms = ase.io.read(files.get(stem) or files[f"{stem}_1"], format="xyz")
    if name == "CON":  # its file has bonds of 0.63 and 0.71 Å, converted from bohr twice
        atoms.positions /= Bohr
    if not np.ptp(atoms.positions[:, 1]):  # labels go by QUEST's axes, and ours by the plane yz
        excited = {"B1": "B2", "B2": "B1"}.get(excited, excited)
    symbols, charge = atoms.get_chemical_symbols(), name.count("+")
    molecule = Molecule(symbols, atoms.positions, charge, name=name, units="angstrom")
    cores = recipe_hamiltonian([molecule]).get("system.pp.symbols", [])
    return Species(with_pseudopotentials(molecule, cores), ground, excited, lowest["TBE/AVTZ"])


def found_states(molecule: Molecule, count: int) -> tuple[list[str], np.ndarray, tuple[int, int]]:
    """The symmetry and the energy of each state of `--states count`, and their active space."""
    settings = MeanFieldSettings(), StateSettings(count)
    lowest = solve_reference(molecule, *settings)
    states = [
        dataclasses.replace(lowest, molecule=relabelled(molecule, state=k)) for k in range(count)
    ]
    return [*map(label, states)], np.array([one.energy for one in states]), states[0].space


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quest", type=Path)
    parser.add_argument("names", nargs="*", help="species, or test or development; default: test")
    args = parser.parse_args()
    names = [one for name in args.names or ["test"] for one in draw().get(name, [name])]
    scores = []
    for name in names:
        species, began = read_species(args.quest, name), time.monotonic()
        levels = 1 + species.ground.startswith("Π")
        labels, energies, space = found_states(species.molecule, levels + 1)
        seconds = time.monotonic() - began
        [alone], *_ = found_states(species.molecule, 1)
        right = [species.ground] if species.ground else ["Σ+", "Σg+", "A1", "A'"]
        kept = all(one in right for one in (alone, *labels[:-1]))
        scores.append((kept, labels[-1] == species.excited))
        print(
            f"{name:25} ground state {'kept' if kept else 'LOST'} ({alone}; {labels[0]}), "
            f"then {labels[-1]:4} at {(energies[-1] - energies[0]) * Hartree:5.2f} eV in CASSCF"
            f"{tuple(space)}; QUEST has {species.excited:4} at {species.gap:5.2f}; "
            f"{seconds:.0f} s{'' if scores[-1][1] else '  MISSED'}",
            flush=True,
        )
    ground_states, excited_states = np.sum(scores, axis=0)
    print(f"Of {len(names)}: {ground_states} ground states, {excited_states} first excited states.")
