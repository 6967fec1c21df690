import contextlib

import numpy as np
import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from tests.formats.conftest import reuses_folder

AMIDE = Molecule(
    ["N", "H", "H"], [[0, 0, 0], [1.03, 0, 0], [-0.2, 1.0, 0]], -1, name="m", units="angstrom"
)
ATOMS = "N 0.0 0.0 0.0\nH 1.03 0.0 0.0\nH -0.2 1.0 0.0\n"
MOL = """17
  made by hand

  3  2  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 N   0  0  0  0  0  0
    1.0300    0.0000    0.0000 H   0  0  0  0  0  0
   -0.2000    1.0000    0.0000 H   0  0  0  0  0  0
  1  2  1  0
  1  3  1  0
M  CHG  1   1  -1
M  END
"""
UNMARKED = MOL.replace("M  CHG  1   1  -1\n", "")
V3000 = """amide


  0  0  0     0  0            999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 3 2 0 0 0
M  V30 BEGIN ATOM
M  V30 1 N 0 0 0 0 -
M  V30 CHG=-1
M  V30 2 H 1.03 0 0 0
M  V30 5 H -0.2 1.0 0 0
M  V30 END ATOM
M  V30 BEGIN BOND
M  V30 1 1 1 2
M  V30 2 1 1 5
M  V30 END BOND
M  V30 END CTAB
M  END
"""
MOL2 = """# a remark
@<TRIPOS>MOLECULE
amide
3 2
SMALL
USER_CHARGES

@<TRIPOS>ATOM
1 NE 0.0 0.0 0.0 N.3 1 UNL -1.2
2 HE1 1.03 0.0 0.0 H 1 UNL 0.1
3 HE2 -0.2 1.0 0.0 H 1 UNL 0.1
@<TRIPOS>BOND
1 1 2 1
2 1 3 1
"""
PDB = """CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1
HETATM    1  NE  UNL     1       0.000   0.000   0.000  1.00  0.00           N1-
HETATM    2 HE21 UNL     1       1.030   0.000   0.000  1.00  0.00
HETATM    3 1HE  UNL     1      -0.200   1.000   0.000  1.00  0.00
END
"""
COORD = "$coord angs\n0 0 0 n f\n1.03 0 0 h\n-0.2 1.0 0 h\n$eht charge=-1 unpaired=0\n$end\n"
GAUSSIAN = f"%chk=a.chk\n#p uhf/6-31g*\n scf=tight\n\ntriplet 0 3\n\n-1 1\n{ATOMS}\n"
ORCA = f"# 0 3\n! UHF def2-SVP\n%pal nprocs 2 end\n* xyz -1 1\n{ATOMS}*\n"
SAMPLES = {
    "mol": MOL,
    "mol with charges in the atom block": UNMARKED.replace("N   0  0", "N   0  5"),
    "mol whose M CHG supersedes": MOL.replace("N   0  0", "N   0  3"),
    "sdf": MOL + "> <PUBCHEM_TOTAL_CHARGE>\n-1\n\n> <note>\ntriplet\n\n$$$$\n",
    "v3000": V3000,
    "mol2": MOL2,
    "mol2 with force-field types": MOL2.replace("N.3", "na").replace(" H 1", " hn 1"),
    "mol2 with formal charges": MOL2.replace("-1.2", "-0.2")
    + "@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge -1\n",
    "pdb": PDB,
    "turbomole": COORD,
    "gaussian": GAUSSIAN,
    "gaussian with fragments": GAUSSIAN.replace("-1 1", "-1,1 -1,2 0,2").replace(
        "H ", "H(Fragment=2, Iso=2) "
    ),
    "gaussian with freeze flags": GAUSSIAN.replace("N ", "7 -1 ").replace("H ", "1 0 "),
    "gaussian with a second job": GAUSSIAN + "--Link1--\n#p mp2 geom=allcheck\n",
    "orca": ORCA,
    "orca with marks": ORCA.replace("* xyz", "*XYZ").replace("H 1.03", "H(2) 1.03$ # a # "),
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_format_gives_the_same_anion_whatever_the_suffix(read, sample, newline, caplog):
    assert read(SAMPLES[sample].replace("\n", newline)) == [AMIDE]
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        COORD.replace(" angs", ""),
        GAUSSIAN.replace("scf=tight", "Units=(AU)"),
        ORCA.replace("UHF", "UHF Bohrs"),
    ],
)
def test_lengths_in_bohr(read, content):
    assert read(content)[0].coords[1] == (1.03, 0, 0)


@pytest.mark.parametrize(
    "content",
    [
        MOL.replace("M  END", "M  RAD  1   1   3\nM  END"),
        MOL + "> <multiplicity>\n3\n\n$$$$\n",
        V3000.replace("CHG=-1", "CHG=-1 RAD=3"),
        COORD.replace("unpaired=0", "unpaired=2"),
        GAUSSIAN.replace("-1 1", "-1 3"),
        ORCA.replace("-1 1", "-1 3"),
    ],
)
def test_triplets(read, content):
    assert read(content)[0].electrons == (6, 4)


def test_several_molecules_in_a_file(read):
    radical = UNMARKED.replace("17", "amino").replace("N   0  0", "N   0  4")
    molecules = read(f"{MOL}$$$$\n{radical}$$$$\n")
    assert [(m.name, m.charge, m.spin_source) for m in molecules] == [
        ("17", -1, "lowest spin"),
        ("amino", 0, "radicals"),
    ]
    for first, link in [(MOL2, ""), (PDB, ""), (GAUSSIAN, "--Link1--\n"), (ORCA, "$new_job\n")]:
        molecules = read(first + link + first.replace("1.03", "1.13"))
        lengths = [m.coords[1][0] * BOHR_IN_ANGSTROM for m in molecules]
        assert lengths == pytest.approx([1.03, 1.13])


def test_orca_takes_the_atoms_from_the_file_that_it_names(read, tmp_path):
    (tmp_path / "start.xyz").write_text(f"3\ncharge=1\n{ATOMS}")
    assert read("! HF\n* xyzfile -1 1 start.xyz\n") == [AMIDE]


@pytest.mark.parametrize(
    "content",
    [
        "# hf\n\nt\n\n0 1\nH\nO1 1 r\nO2 O1 1.45 1 a\nH O2 r 2 a 1 -d 0\n\nr=.97\na 100\nd=-115",
        "* gzmt 0 1\nH\nO 1 0.97\nO 2 1.45 1 100\nH 3 0.97 2 100 1 115\n*",
        "* int 0 1\nH 0 0 0 0 0 0\nO 1 0 0 .97 0 0\nO 2 1 0 1.45 100 0\nH 3 2 1 .97 100 115\n*",
    ],
)
def test_z_matrices(read, content):
    [molecule] = read(content)
    atoms = Atoms(molecule.symbols, np.array(molecule.coords) * BOHR_IN_ANGSTROM)
    found = atoms.get_distance(1, 2), atoms.get_angle(1, 2, 3), atoms.get_dihedral(0, 1, 2, 3)
    assert molecule.symbols == ("H", "O", "O", "H") and found == pytest.approx((1.45, 100, 115))


def without_hydrogens(content):
    return "\n".join(line for line in content.split("\n") if "HE" not in line[1:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (UNMARKED, "line 1: .*leaves out hydrogens"),
        (without_hydrogens(PDB), "line 2: .*leaves out hydrogens"),
        (
            without_hydrogens(MOL2).replace("3 2", "1 0").replace("-1.2", "0"),
            "line 2: .*leaves out hydrogens",
        ),
        (MOL.replace("made by hand", "Sketch  01012612002D"), "2D drawing"),
        (MOL.replace("M  END\n", ""), "M  END"),
        (MOL.replace("  3  2  0", "  2  2  0"), "line 1: .*counts"),
        (MOL.replace(" N ", " Du"), "line 5: .*dummy"),
        (MOL2.replace("3 2\n", "4 2\n"), "4 atoms are announced but 3"),
        (MOL2.replace("-1.2", "-0.7"), "partial charges is -0.5"),
        (PDB.replace("    1.000    1.000", "    9.000    9.000"), "line 1: periodic"),
        (PDB.replace("HE21 ", "HE21A").replace("1HE  ", "1HE B"), "line 4: .*alternate"),
        (PDB.replace("HE21", "HE  "), "line 3: .*may mean H or He"),
        (PDB.replace("       1.030", "      1.030"), "line 3: .*columns 31 to 54"),
        (PDB.replace("HETATM    2", "HETATN    2"), "line 3: .*must start with ATOM"),
        (COORD.replace("$end", "$periodic 3"), "line 6: periodic"),
        (COORD.replace(" n f", " q"), "line 2: .*ghost"),
        (GAUSSIAN.replace("N ", "N-Bq "), "line 8: .*ghost"),
        (GAUSSIAN.replace("N ", "N(Znuc=6.5) "), "line 8: changed nuclear"),
        (GAUSSIAN.replace("N ", "Tv "), "line 8: periodic"),
        (GAUSSIAN.replace("\nH -", "\n\nH -"), "line 11: a blank line"),
        (GAUSSIAN.replace("scf=tight", "geom=check"), "checkpoint"),
        (GAUSSIAN.replace("scf=tight", "charge"), "point charges"),
        (GAUSSIAN.replace("-1 1", "-1 2"), "line 7: Spin 1 is impossible"),
        ("# hf\n\nt\n\n0 1\nH\nH 1 r\n", "line 7: the variable 'r'"),
        (ORCA.replace("N ", "N : "), "line 5: .*ghost"),
        (ORCA.replace("0.0\nH 1", "0.0 Z = 6.5\nH 1"), "line 5: changed nuclear"),
        (ORCA.rstrip("*\n"), "line 4: no `.` closes"),
    ],
)
def test_what_would_be_another_molecule_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"m.xyz.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("symbols", "places"),
    [("NN", [0, 1.098]), ("OO", [0, 1.208]), ("CO", [0, 1.128]), ("OCO", [-1.16, 0, 1.16])],
)
def test_molecules_that_have_no_hydrogens_are_complete(read, symbols, places, caplog):
    lines = [
        f"HETATM    1  {symbol}   UNL     1    {x:8.3f}   0.000   0.000"
        for symbol, x in zip(symbols, places, strict=True)
    ]
    assert read("\n".join(lines))[0].symbols == tuple(symbols) and not caplog.text


def test_an_ion_without_its_charge_is_refused(read):
    with pytest.raises(InputError, match="--charge"):
        read(PDB.replace("N1-", "N"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("cube", "1\n\n1 0.0 0.0 0.0\n1 1.0 0.0 0.0\n1 0.0 1.0 0.0\n1 0.0 0.0 1.0\n2 2.0 .0 .0 .0"),
        ("GAMESS", " $CONTRL ICHARG=1 $END\n $DATA\nt\nC1\nHe 2.0 0.0 0.0 0.0\n $END"),
        ("MOPAC", "CHARGE=-1 AM1\nt\n\nF 0.0 1 0.0 1 0.0 1\n"),
        ("MOPAC", f"PM6 CHARGE=-1\nt\n\n{ATOMS}"),
        ("NWChem", f"charge -1\ngeometry units au\n{ATOMS}end\n"),
        ("Molpro", f"geometry={{\n3\nt\n{ATOMS}}}\nset,charge=-1\n"),
        ("Psi4", f"molecule amide {{\n-1 1\n{ATOMS}}}\n"),
        ("Q-Chem", f"$molecule\n-1 1\n{ATOMS}$end\n"),
        ("CP2K", f"&COORD\n{ATOMS}&END COORD\n"),
        ("Molden", "[Molden Format]\n[Atoms] AU\nHe 1 2 0.0 0.0 0.0\n"),
        ("POSCAR", "t\n1.0\n9 0 0\n0 9 0\n0 0 9\nHe\n1\nDirect\n0 0 0\n"),
        ("JSON", '{"symbols": ["He"], "geometry": [0, 0, 0]}'),
        ("ORCA output", f"  * O   R   C   A *\n{ORCA}"),
    ],
)
def test_other_formats_are_refused_by_name_with_a_cure(read, name, content):
    with pytest.raises(InputError, match=f"this is an? .*{name}.*(Convert|Copy)"):
        read(content)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.mkl", "$MKL\n$COORD\n 3 0.0 0.0 0.0\n 1 0.0 0.0 1.6\n$END\n"),
        ("m.mol", f"BASIS\ncc-pVDZ\namide\n\nAtomtypes=2 Charge=-1\n{ATOMS}"),
        ("m.gen", "2 C\nLi H\n1 1 0.0 0.0 0.0\n2 2 0.0 0.0 1.6\n"),
        ("m.yaml", "atoms:\n  - element: He\n    position: [0, 0, 0]\n"),
        ("m.out", "Some program 1.0\n\n12\niterations\nconverged\n"),
        ("m.xyz", "Some program 1.0\nconverged\n"),
    ],
)
def test_an_unknown_format_is_called_so_with_advice_on_units(read, name, content):
    with pytest.raises(InputError, match="format is unknown.*units=bohr"):
        read(content, name)


def test_the_advice_for_qcschema_keeps_its_bohr(read):
    with pytest.raises(InputError, match="lengths in bohr.*units=bohr"):
        read('{\n "symbols": ["H", "H"],\n "geometry": [\n0, 0, 0,\n0, 0, 1.4]\n}', "m.json")


def test_a_mistyped_xyz_file_of_another_name_keeps_its_line(read):
    with pytest.raises(InputError, match="line 3: expected an element"):
        read(ATOMS.replace("1.0 0.0", "1.0"), "m.txt")


@pytest.mark.parametrize("comment", ["$coord", "* xyz 0 1", "molecule {", "M  END", "task scf"])
def test_a_comment_does_not_make_another_format(read, comment):
    assert read(f"3\n{comment}\n{ATOMS}", charge=-1) == [AMIDE]


@settings(reuses_folder, max_examples=500)
@given(
    sample=st.sampled_from(list(SAMPLES.values())),
    edits=st.lists(
        st.tuples(
            st.integers(0, 997),
            st.integers(0, 8),
            st.sampled_from(["", " ", "\n", "9", "-", "x", "nan", "*", "(", "=", "1e999"]),
        ),
        max_size=3,
    ),
)
def test_a_damaged_file_gives_molecules_or_a_message(read, sample, edits):
    for place, length, text in edits:
        place %= len(sample)
        sample = sample[:place] + text + sample[place + length :]
    with contextlib.suppress(InputError):
        assert all(np.isfinite(molecule.coords).all() for molecule in read(sample))


def test_an_empty_file_is_not_called_another_format(read):
    with pytest.raises(InputError, match="the file is empty"):
        read("\n", "m.mol2")
