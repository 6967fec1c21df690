"""Isotopes, constraints, scans, surroundings and hints: each is honoured, or stops the reading."""

import re

import ase.io
import numpy as np
import pytest
from ase import Atoms, constraints
from ase.io.zmatrix import parse_zmatrix
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto
from rdkit import Chem
from rdkit.Chem import rdDistGeom

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.chemistry.molecule import distance_matrix, molecule_from_json
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.storage.relaxed import write_relaxation
from tests.formats.conftest import reuses_folder
from tests.formats.test_other_formats import ATOMS, COORD, GAUSSIAN, MOL, ORCA, PDB, V3000

N15, H, D, T = 15.000109, 1.007825, 2.014102, 3.016049


def gaussian(atoms, route="", state="0 1"):
    return f"# hf/sto-3g {route}\n\ntitle\n\n{state}\n{atoms}\n\n"


def pdb(symbols, positions):
    return "\n".join(
        f"HETATM    1  {symbol}   UNL     1    {x:8.3f}{y:8.3f}{z:8.3f}"
        for symbol, (x, y, z) in zip(symbols, positions, strict=True)
    )


def distances(molecule):
    return BOHR_IN_ANGSTROM * distance_matrix(np.array(molecule.coords))


@pytest.mark.parametrize(
    "content",
    [
        "3\ncharge=-1\n" + ATOMS.replace("H 1", "d1 1").replace("H -", "T -"),
        "3\ncharge=-1 Properties=species:S:1:pos:R:3:masses:R:1\n"
        f"N 0 0 0 14.003074\nH 1.03 0 0 {D}\nH -0.2 1 0 {T}",
        MOL.replace("M  END", "M  ISO  2   2   2   3   3\nM  END"),
        MOL.replace(" H   0", " D   0", 1).replace(" H   0", " H   2"),
        V3000.replace("1.03 0 0 0", "1.03 0 0 0 MASS=2").replace("5 H", "5 T"),
        PDB.replace("HE21", " D1 ").replace("1HE ", " T1 "),
        GAUSSIAN.replace("H 1", "H(Iso=2) 1").replace("H -", f"H(Fragment=1,iso={T}) -"),
        ORCA.replace("0.0\nH -", f"0.0 M = {D}\nH -").replace("H -", "T -"),
    ],
)
def test_isotopes_give_masses(read, content):
    [molecule] = read(content)
    assert molecule.symbols == ("N", "H", "H")
    assert molecule.masses == pytest.approx([14.003074, D, T], abs=1e-5)


def test_masses_of_python_objects():
    atoms, mol = Atoms("H2", [[0, 0, 0], [0, 0, 1]]), gto.M(atom="H 0 0 0; H 0 0 1")
    assert {m.masses for m in as_molecules([atoms, mol])} == {as_molecules(atoms)[0].masses}
    atoms.set_masses([D, T])
    mol.nucprop = {1: {"mass": D}, 2: {"mass": T}}
    for molecule in as_molecules([atoms, mol, Molecule(["D", "T"], atoms.positions)]):
        assert molecule.masses == pytest.approx([D, T], abs=1e-5)
    with pytest.raises(InputError, match="one positive mass"):
        Molecule(["H"], [[0, 0, 0]], masses=[0])


def test_a_relaxed_geometry_keeps_masses_and_frozen_atoms_for_us_and_for_ase(tmp_path):
    molecule = Molecule(["N", "H", "H"], np.eye(3) * 2, -1, masses=[N15, H, D], frozen=[2])
    write_relaxation(tmp_path, molecule.to_json())
    path = tmp_path / "relaxed.xyz"
    for back in as_molecules([path, ase.io.read(path), molecule_from_json(molecule.to_json())]):
        assert (back.masses, back.frozen, back.charge) == (molecule.masses, (2,), -1)


@pytest.mark.parametrize(
    "content",
    [
        "3\nProperties=species:S:1:pos:R:3:move_mask:L:1\nN 0 0 0 F\nH 1 0 0 F\nH 0 1 0 T",
        gaussian("N -1 0. 0. 0.\nH -1 1. 0. 0.\nH 0 0. 1. 0.", "opt", "-1 1"),
        gaussian(ATOMS + "\nX 1 F\n2 F\nB 2 3 B", "opt=modredundant", "-1 1"),
        "%geom Constraints\n{C 0:1 C}\nend end\n" + ORCA,
        "%geom constraints { C 0 C } end end\n" + ORCA.replace("1.03 0.0 0.0", "1.03$ 0.0$ 0.0 $"),
        COORD.replace("1.03 0 0 h", "1.03 0 0 h f"),
    ],
)
def test_frozen_atoms(read, content):
    [molecule] = read(content)
    assert (molecule.frozen, molecule.constraint) == ((0, 1), "")


@pytest.mark.parametrize(
    "content",
    [
        "2\nProperties=species:S:1:pos:R:3:move_mask:L:3\nH 0 0 0 T T F\nH 1 0 0 T T T",
        gaussian(ATOMS + "\nB 1 2 F", "opt=modredundant", "-1 1"),
        gaussian("O\nH 1 r\nH 1 r 2 a\n\nr 0.96\n\na 104.5", "opt=z-matrix"),
        gaussian("O\nH 1 r\nH 1 r 2 a\nVariables:\nr 0.96\nConstants:\na 104.5", "popt"),
        gaussian("H -2 0. 0. 0.\nH -2 1. 0. 0.", "opt"),
        gaussian(ATOMS, "freq=readisotopes", "-1 1"),
        "%geom Constraints {B 0 1 C} end end\n" + ORCA,
        "%geom optimizehydrogens true end\n" + ORCA,
        ORCA.replace("1.03", "1.03$"),
        COORD.replace("$end", "$constrain\n distance: 1, 2, auto\n$end"),
    ],
)
def test_other_constraints_are_noted_for_relax(read, content):
    [molecule] = read(content)
    assert molecule.constraint


@pytest.mark.parametrize(
    "content",
    [
        gaussian(ATOMS + "\nA 2 1 3 S 4 5.0", "opt=modredundant", "-1 1"),
        gaussian(ATOMS + "\n1 2 =0.9 S 4 0.1", "opt(modred,tight)", "-1 1"),
        gaussian(ATOMS + "\nbond(NSteps=4,StepSize=0.1)=R(1,2)", "opt geom=addgic", "-1 1"),
        gaussian("O\nH 1 r\nH 1 r 2 a\n\nr 0.96\na=104.5 S 3 2.0", "opt=z-matrix"),
        GAUSSIAN + "--Link1--\n# opt=modredundant geom=allcheck\n\nB 1 2 S 3 0.1\n",
        "%geom Scan B 0 1 = 1.0, 2.0, 5 end end\n" + ORCA,
        ORCA + "%geom\n scan # the angle\n  A 1 0 2 [100 110]\n end\nend\n",
        ORCA + "$new_job\n%geom scan B 0 1 = 1, 2, 5 end end\n* xyzfile -1 1\n",
        COORD.replace("$end", "$constrain\n distance: 1, 2, auto\n$scan\n 1: 1, 2, 5\n$end"),
    ],
)
def test_a_relaxed_scan_is_not_taken_for_its_first_geometry(read, content):
    with pytest.raises(InputError, match=r"line \d+: .*relaxed scan.*frames of an XYZ"):
        read(content)


def test_ases_constraints():
    atoms = Atoms("H3", np.eye(3), constraint=constraints.FixAtoms([0, -1]))
    assert [(m.frozen, m.constraint) for m in as_molecules(atoms)] == [((0, 2), "")]
    atoms.set_constraint(constraints.FixBondLengths([(0, 1)]))
    assert "FixBondLengths" in as_molecules(atoms)[0].constraint


@pytest.mark.parametrize(
    "content",
    [
        gaussian("O\nH 1 r\nH 1 s 2 104.5\n\nr 0.9 2 0.1\ns=1.0 S 1 -0.2", "scan"),
        gaussian("O 0. 0. 0.\nH 0 r 0. 0.\nH 0. -s 0.\n\nr 0.9 2 0.1\ns 1. 1 -.2", "scan"),
        "%paras r = 0.9, 1.1, 3\n s [1.0 0.8] end\n* xyz 0 1\nO 0 0 0\nH {r} 0 0\nH 0 {s} 0\n*",
    ],
)
def test_a_rigid_scan_gives_its_geometries(read, content):
    expected = [[r, s] for r in (0.9, 1.0, 1.1) for s in (1.0, 0.8)]
    np.testing.assert_allclose([distances(m)[0, 1:] for m in read(content)], expected)


@pytest.mark.parametrize(
    "content",
    [
        gaussian("C\nO 1 1.16\nX 1 1. 2 90.\nO 1 1.16 3 90. 2 180."),
        gaussian("X\nC 1 1.\nO 2 1.16 1 90.\nO 2 1.16 3 180. 1 0."),
        "* int 0 1\nC 0 0 0 0 0 0\nO 1 0 0 1.16 0 0\nDA 1 2 0 1 90 0\nO 1 3 2 1.16 90 180\n*",
    ],
)
def test_dummy_atoms_only_place_others(read, content):
    [molecule] = read(content)
    assert molecule.formula == "CO2" and distances(molecule)[1, 2] == pytest.approx(2.32)


def test_a_second_angle_places_an_atom_on_either_side(read):
    rows = "C\nH 1 1.1\nH 1 1.1 2 a\nH 1 1.1 2 a 3 a 1\nH 1 1.1 2 a 3 a -1\n\na 109.4712206"
    [methane] = read(gaussian(rows))
    sides = distances(methane)[1:, 1:][np.triu_indices(4, 1)]
    np.testing.assert_allclose(sides, 1.1 * np.sqrt(8 / 3), atol=1e-6)
    with pytest.raises(InputError, match="line 9: .*undefined"):
        read(gaussian("N\nH 1 1.\nH 1 1. 2 100.\nH 1 1. 2 30. 3 30. 1"))


@reuses_folder
@given(seed=st.integers(0, 2**31))
def test_z_matrices_agree_with_ases_down_to_the_axes(read, seed):
    rng, rows = np.random.default_rng(seed), []
    for index in range(6):
        values = rng.uniform([1, 20, -180], [2, 160, 180])
        pairs = zip(rng.permutation(index) + 1, values, strict=False)
        rows.append(" ".join(["He", *(f"{atom} {value:.6f}" for atom, value in pairs)]))
    found = BOHR_IN_ANGSTROM * np.array(read(gaussian("\n".join(rows)))[0].coords)
    np.testing.assert_allclose(found, parse_zmatrix(rows).positions, atol=1e-10)


def test_later_jobs_count_only_if_they_ask_for_another_molecule(read):
    first, link = gaussian(ATOMS, state="-1 1"), "--Link1--\n%chk=a\n"
    again, neutral = (gaussian("", "geom=check", state) for state in ("-1 1", "0 2"))
    assert len(read(first + link + again + link + "# hf opt=restart\n")) == 1
    anion, radical = read(first + link + neutral)
    assert (anion.charge, radical.charge, radical.spin) == (-1, 0, 1)
    assert anion.coords == radical.coords
    with pytest.raises(InputError, match="checkpoint"):
        read(gaussian(ATOMS, "opt", "-1 1") + link + neutral)
    assert len(read(ORCA + "$new_job\n* xyzfile -1 1\n")) == 1
    with pytest.raises(InputError, match="another charge or spin"):
        read(ORCA + "$new_job\n* xyzfile 0 2 first.xyz\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('%pointcharges "a.pc"\n' + ORCA, "point charges"),
        (ORCA.replace("\n*\n", "\nQ -0.8 0 0 3\n*\n"), "point charges"),
        ("%scf EField 0, 0, 0.01 end\n" + ORCA, "a field"),
        ("%scf BrokenSym 1,1 end\n" + ORCA, "broken-symmetry"),
        ("! CPCM(water)\n" + ORCA, "solvent"),
        ("%tddft iroot 2 end\n" + ORCA, "excited state"),
        (GAUSSIAN + "--Link1--\n# geom=allcheck field=z+10\n", "a field"),
        (gaussian(ATOMS, "scrf=(solvent=water)"), "solvent"),
        (gaussian("c h h h h", "geom=modelb"), "no coordinates"),
        (COORD.replace("$end", "$point_charges\n0 0 5 1\n$end"), "surroundings"),
        (MOL.replace("M  END", "M  ISO  1   2  40\nM  END"), "no isotope 40"),
    ],
)
def test_another_hamiltonian_or_state_is_refused_by_its_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"line \d+: .*{cause}"):
        read(content)


CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
HALF = np.vstack([[0, 0, 0], 1.03 * CORNERS[1:]]) - 0.72 * CORNERS[0]
HYDROXYL, NITROGEN = "2\n{}\nO 0 0 0\nH 0.97 0 0", "2\n{}\nN 0 0 0\nN {} 0 0"


@pytest.mark.parametrize(
    ("content", "flag", "value"),
    [
        (HYDROXYL.format("OH- in the gas phase"), "charge", -1),
        (HYDROXYL.format("the anion"), "charge", 0),
        (HYDROXYL.format("-1 3 -75.4"), "charge", -1),
        (NITROGEN.format("0 3 -109.2", 1.1), "spin", 2),
        (NITROGEN.format("BOHR were used", 2.0), "units", "bohr"),
        (pdb("NHHHH", [[0, 0, 0], *1.03 * CORNERS]), "charge", 1),
        (pdb("NHHHNHHH", [*HALF, *-HALF]), "charge", 2),
    ],
)
def test_a_backed_hint_stops_until_its_flag_answers(read, content, flag, value):
    with pytest.raises(InputError, match=f"--{flag}"):
        read(content)
    [molecule] = read(content, **{flag: value})
    assert getattr(molecule, "input_units" if flag == "units" else flag) == value


@pytest.mark.parametrize(
    "content",
    [
        HYDROXYL.format("from the anion, multiplicity=2"),
        HYDROXYL.format("Mulliken charge: -0.3, q=0"),
        HYDROXYL.format("0 2 -75.7"),
        NITROGEN.format("the peak is a triplet of doublets", 1.1),
        NITROGEN.format("this line appears as a quartet", 1.1),
        NITROGEN.format("the spectrum has a doublet of peaks", 1.1),
        NITROGEN.format("a triplet of sharp lines", 1.1),
        NITROGEN.format("one of a quartet of molecules", 1.1),
        NITROGEN.format("15N NMR: triplet, 310 ppm", 1.1),
        NITROGEN.format("Raman doublet at 2330 cm-1", 1.1),
        NITROGEN.format("converted from bohr", 1.1),
        NITROGEN.format("a long bond", 2.0),
        pdb("NHHHBHHH", [*HALF * 1.05, *-HALF * 1.15]),
    ],
)
def test_a_lone_hint_changes_and_stops_nothing(read, content):
    [molecule] = read(content)
    assert (molecule.charge, molecule.spin < 2, molecule.input_units) == (0, True, "angstrom")


def test_a_charge_explains_missing_bonds_but_no_more_than_its_size(read):
    assert read(pdb("CN", [[0, 0, 0], [1.18, 0, 0]]), charge=-1)[0].electrons == (7, 7)
    with pytest.raises(InputError, match="leaves out hydrogens"):
        read(pdb("CO", [[0, 0, 0], [1.4, 0, 0]]).replace(" O ", " N "), charge=-1)


@pytest.mark.parametrize(("mark", "spin"), [(1, 0), (3, 2)])
def test_a_carbenes_spin_is_that_of_its_mark(read, mark, spin):
    carbene = MOL.replace(" N ", " C ").replace("CHG  1   1  -1", f"RAD  1   1   {mark}")
    for content in (carbene, "\n".join("\t".join(row.split()) for row in carbene.split("\n"))):
        assert [(m.formula, m.spin) for m in read(content)] == [("CH2", spin)]


@pytest.mark.parametrize(
    ("first", "second", "length", "state"),
    [
        ("H", "H", 1.057, "charge=1"),
        ("He", "He", 1.081, "charge=1"),
        ("F", "F", 1.93, "charge=-1"),
        ("Ar", "H", 1.28, "charge=1"),
        ("Li", "Li", 4.17, "multiplicity=3"),
        ("Be", "Be", 2.45, ""),
        ("Mg", "Mg", 3.89, ""),
        ("Ne", "Ne", 3.09, ""),
        ("Ar", "Ar", 3.76, ""),
        ("N", "N", 1.116, "charge=1"),
        ("Be", "H", 1.343, ""),
    ],
)
def test_a_weak_bond_suggests_bohr_only_when_it_is_in_bohr(read, first, second, length, state):
    true, in_bohr = (
        read(f"2\n{state}\n{first} 0 0 0\n{second} 0 0 {x}")[0].input_warnings
        for x in (length, length / BOHR_IN_ANGSTROM)
    )
    assert not true and "--units bohr" in in_bohr[0]


def embedded(smiles):
    sketch = Chem.AddHs(Chem.MolFromSmiles(smiles))
    rdDistGeom.EmbedMolecule(sketch, randomSeed=1)
    return sketch, sketch.GetConformer().GetPositions()


def mol2(smiles, types):
    """Without charges. `types` are those of the heavy atoms."""
    sketch, positions = embedded(smiles)
    lines = [
        "@<TRIPOS>MOLECULE",
        smiles,
        f"{len(positions)}",
        "SMALL",
        "NO_CHARGES",
        "@<TRIPOS>ATOM",
    ]
    for n, (kind, (x, y, z)) in enumerate(zip(types.split() + 9 * ["H"], positions, strict=False)):
        lines.append(f"{10 + n} {kind[0]} {x:f} {y:f} {z:f} {kind}")
    lines.append("@<TRIPOS>BOND")
    for bond in sketch.GetBonds():
        order = "ar" if bond.GetIsAromatic() else int(bond.GetBondTypeAsDouble())
        lines.append(f"1 {10 + bond.GetBeginAtomIdx()} {10 + bond.GetEndAtomIdx()} {order}")
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("smiles", "types", "charge"),
    [
        ("[NH2+]=CC=[NH2+]", "N.2 C.2 C.2 N.2", 2),
        ("[nH+]1cc[nH+]cc1", "N.ar C.ar C.ar N.ar C.ar C.ar", 2),
        ("[O-]c1ccc([O-])cc1", "O.3 C.ar C.ar C.ar C.ar O.3 C.ar C.ar", -2),
        ("[NH3+]CC(=O)[O-]", "N.4 C.3 C.2 O.co2 O.co2", 0),
        ("C[N+](=O)[O-]", "C.3 N.pl3 O.2 O.3", 0),
        ("[nH]1cccc1", "N.ar C.ar C.ar C.ar C.ar", 0),
    ],
)
def test_the_bonds_of_a_mol2_file_tell_a_double_ion(read, smiles, types, charge):
    content = mol2(smiles, types)
    if charge:
        with pytest.raises(InputError, match=re.escape(f"charge {charge:+d}") + ".*--charge"):
            read(content)
    assert read(content, charge=charge or None)[0].charge == charge


def test_a_dication_is_noticed_although_carbanions_could_balance_it(read):
    sketch, positions = embedded("[NH3+]c1ccc([NH3+])cc1")
    with pytest.raises(InputError, match="--charge"):
        read(pdb([atom.GetSymbol() for atom in sketch.GetAtoms()], positions))
