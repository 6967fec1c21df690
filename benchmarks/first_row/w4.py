"""W4-11's molecules and references, and the draw of those that the model never trains on.

They are read from a checkout of GMTKN55 (Goerigk and others 2017), github.com/grimme-lab/GMTKN55.
"""

import random
import re
from pathlib import Path

import ase.io

from globe_ferminet import Molecule
from globe_ferminet.reports.relative import KCAL_PER_MOL

# With ccECP (Annaberdiyev and others 2020). Hydrogen is bare.
EXACT_ATOMS = {"H": -0.5, "B": -2.6153, "C": -5.4175, "N": -9.7660, "O": -15.8844, "F": -24.198}
_ALWAYS_TESTED = ["CHN", "FHO", "CH3F"]
_SEED, _VALIDATION_SPECIES = 0, 9


def read_species(gmtkn55: Path, subset: str, name: str) -> Molecule:
    folder = gmtkn55 / subset / name
    atoms = ase.io.read(folder / "struc.xyz", format="xyz")
    assert isinstance(atoms, ase.Atoms)
    stated = [folder / ".CHRG", folder / ".UHF"]
    charge, spin = (int(path.read_text()) if path.exists() else 0 for path in stated)
    symbols = atoms.get_chemical_symbols()
    return Molecule(symbols, atoms.positions, charge, spin, name=name, units="angstrom")


def atomisation_energies(gmtkn55: Path) -> dict[Molecule, float]:
    """In hartree, for every molecule of H, B, C, N, O and F (Karton, Daon and Martin 2011)."""
    lines = re.findall(r"^\$tmer \{([^,]+),.* (\S+)$", (gmtkn55 / "W4-11/.res").read_text(), re.M)
    known = {
        read_species(gmtkn55, "W4-11", name): float(kcal) / KCAL_PER_MOL for name, kcal in lines
    }
    return {m: energy for m, energy in known.items() if set(m.symbols) <= EXACT_ATOMS.keys()}


def heavy_atoms(molecule: Molecule) -> int:
    return int((molecule.numbers > 1).sum())


def draw(molecules: list[Molecule]) -> dict[str, list[Molecule]]:
    """Of those with two or three heavy atoms, a third are the test, and the next few validate."""
    candidates = [molecule for molecule in molecules if heavy_atoms(molecule) in (2, 3)]
    formulas = sorted({molecule.formula for molecule in candidates} - set(_ALWAYS_TESTED))
    random.Random(_SEED).shuffle(formulas)
    queue = iter(_ALWAYS_TESTED + formulas)
    sets: dict[str, list[Molecule]] = {"test": [], "validation": []}
    for name, size in [("test", len(candidates) / 3), ("validation", _VALIDATION_SPECIES)]:
        while len(sets[name]) < size:
            formula = next(queue)
            sets[name] += [molecule for molecule in candidates if molecule.formula == formula]
    return sets
