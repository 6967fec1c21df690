"""The molecules that `pretrained:first-row` trains on, and the formulas that it must never see."""

import zlib
from collections.abc import Iterator

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, moved, relabelled
from globe_ferminet.chemistry.sketches import (
    Strain,
    sharing_hydrogen,
    sketch,
    with_bridging_hydrogen,
)

# Drawn from W4-11 by benchmarks/first_row/w4.py. The set has no isomer or ion of them.
TEST_FORMULAS = (
    "CHN", "FHO", "CH3F", "CH5N", "C2H4O", "H2N2", "HN2", "CN", "C2H2", "C2", "FO", "B2H6", "NO",
    "CO2", "B2", "BN", "H4N2", "CF", "C2H6", "O2",
)  # fmt: skip
VALIDATION_FORMULAS = "HN3", "HO2", "HNO2", "H2O2", "C2H4", "BF2H", "C3H4"

# Each line has a number of geometries, and the SMILES that get so many.
_SPECIES = (
    # Atoms
    (3, "[B] [C] [N] [O] [F]"),
    (1, "[H] [B+] [C+] [N+] [O+] [F+] [C-] [O-] [F-]"),
    # Up to one heavy atom
    (14, "N O"),
    (8, "C F"),
    (4, "B [H][H]"),
    (2, "[BH2] [CH3] [NH2] [OH] [CH2] [NH]"),
    (1, "[BH2+] [CH3+] [NH3+] [NH4+] [OH+] [OH2+] [OH3+] [FH+] [FH2+]"),
    (2, "[BH4-] [CH3-] [NH2-] [OH-]"),
    # Two
    (5, "N#N [C-]#[O+] FF C=O CO C=N N=O NO NF"),
    (2, "BB BC B=C BN B=N BO B=O BF [BH3-][NH3+]"),
    (3, "[CH2]C [CH]=C [C]#C N[NH] [CH2]F"),
    (2, "[CH]=O C[O] [CH2]O [CH2]N C[NH] C=[N] [CH]=N N[O] [NH]O [NH]F"),
    (1, "B[BH] B[CH2] [BH]N [B]=N [B]=O [BH]F"),
    (1, "[N]F [CH]F C[N] [N]O [NH][O] B[N] B[B] [B]=[CH]"),
    (1, "C#[O+] [C]#[O+] C=[OH+] C=[NH2+] C#[NH+] C[OH2+] C[NH3+] [CH2+]C [CH2+]F N[NH3+]"),
    (1, "O[OH2+] F[F+] C[O-] [C-]#C"),
    # Three
    (1, "CCC C=CC CCN CNC C=CN CC=N CC#N C[N+]#[C-] CCO COC C=C=O C#CO CCF C=CF C#CF"),
    (1, "OC=O NC=O FC=O FCF FCO N=C=O OC#N C#[N+][O-] FC#N NC#N COO COF"),
    (1, "[N-]=[N+]=O C=[N+]=[N-] CN=O C=NO CN=N CNN N=NN NN=O ONO"),
    (1, "FN=O FNF FOF OOF OOO O=[O+][O-]"),
    (1, "CBC NBN OBO BNB BOB FBO CBF NB=O OB=O FB=O [BH3-]C#[O+]"),
    (1, "C1CC1 C1CN1 C1=CO1 C1NO1 C1OO1 C1N=N1"),
    (1, "[O]N=O [O]OF [O]OO CO[O] [CH2]C=C C[C]=O [CH2]C#N [CH]=C=O [N]=C=O O[C]=O F[C]=O"),
    (1, "F[CH]F F[N]F F[B]F [C]=C=O [N]=C=[N]"),
    (1, "[O-]C=O [O-]N=O [N-]=C=O O=[N+]=O CC#[O+]"),
)
# Carbenes and their kin, with a lone pair in place of two unpaired electrons.
_LOW_SPINS = (
    (2, "[BH] [CH] [CH2] [B]F [CH]N [CH]O [CH]F"),
    (1, "[B]C [B]N [B]O [C]O F[C]F O[C]O"),
)
# Pairs that share a hydrogen: the stretch of its two bonds, and the charge that it is counted with.
_SHARING = (
    ((1.0, 1.95), 1, "F,[FH2+] F,[OH3+] F,[NH4+] O,[FH2+] O,[NH4+] O,C=[OH+] N,[NH4+] N,[OH3+]"),
    ((1.0, 2.5), 1, "C,[OH3+] C,[FH2+]"),
    ((1.24, 1.24), 1, "F,F O,O [OH3+],[OH3+]"),
    ((1.1, 1.1), -1, "[BH4-],[BH4-]"),
    ((1.22, 1.22), 0, "[H][H],[H][H] N,[H][H] B,[H][H] C,C C,N N,O O,O"),
    ((1.1, 1.45), 0, "[H][H],F C,O C,F"),
)
_SHIFTS = "BB BN B=O [CH]=C [CH2+]C C=N C=O N=O"
_NOISE = 0.01, 0.09  # bohr, on each coordinate


def training_set() -> list[Molecule]:
    """The same molecules each time. A species keeps its geometries when others are added."""
    return [*_species(_SPECIES, False), *_species(_LOW_SPINS, True), *_pairs(), *_shifts()]


def _species(table: tuple[tuple[int, str], ...], low_spin: bool) -> Iterator[Molecule]:
    for count, line in table:
        for smiles in line.split():
            label = f"{smiles} low spin" if low_spin else smiles
            rng = _random(label)
            for index in range(count):
                strain = _strain(index, rng)
                yield _shaken(sketch(smiles, rng, low_spin, strain), rng, f"{label} {index + 1}")


def _strain(index: int, rng: np.random.Generator) -> Strain:
    """A species' geometries are in turn relaxed, bent, stretched, and relaxed but for a twist."""
    match index % 4:
        case 1:
            return Strain(opening=min(rng.uniform(-0.5, 1.3), 1))
        case 2:
            return Strain(stretch=1.1 + rng.uniform() ** 2)
    return Strain(twist=rng.uniform(0, 60) if index else 0)


def _pairs() -> Iterator[Molecule]:
    for stretches, shared_charge, line in _SHARING:
        for pair in line.split():
            rng = _random(label := f"{pair} sharing H{shared_charge:+d}")
            first, second = (sketch(smiles, rng) for smiles in pair.split(","))
            charge = first.charge + second.charge - shared_charge
            yield _shaken(sharing_hydrogen(first, second, stretches, charge), rng, label)


def _shifts() -> Iterator[Molecule]:
    for smiles in _SHIFTS.split():
        rng = _random(label := f"{smiles} bridged")
        yield _shaken(with_bridging_hydrogen(sketch(smiles, rng)), rng, label)


def _random(label: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(label.encode()))


def _shaken(molecule: Molecule, rng: np.random.Generator, name: str) -> Molecule:
    coords = molecule.coords + rng.normal(0, rng.uniform(*_NOISE), np.shape(molecule.coords))
    return relabelled(moved(molecule, coords), name=name)
