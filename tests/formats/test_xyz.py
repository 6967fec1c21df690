import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from globe_ferminet import InputError, Molecule
from globe_ferminet.formats import text, xyz
from tests.formats.conftest import reuses_folder

ATOMS = "O 0.0 0.0 -0.125\nH 0.75 0.0 0.45\nH -0.75 0.0 0.45\n"
CLEAN = f"3\nwater\n{ATOMS}"
WATER = Molecule(
    ["O", "H", "H"], [[0, 0, -0.125], [0.75, 0, 0.45], [-0.75, 0, 0.45]], units="angstrom", name="m"
)
OXYGEN = "2\n{}\nO 0 0 0\nO 1.21 0 0\n"


SPELLINGS = {
    "lower case": CLEAN.lower(),
    "numbers": CLEAN.replace("O ", "8 ").replace("H ", "1 "),
    "labels": CLEAN.replace("O ", "O1 ").replace("H ", "H_2a "),
    "extra columns": CLEAN.replace("5\n", "5 -0.3 note\n"),
    "row numbers": "3\n\n1 O 0 0 -0.125\n2 H .75 0 .45\n3 H -.75 0 .45\n",
    "nuclear charges": CLEAN.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "),
    "tabs": CLEAN.replace(" ", " \t"),
    "fortran": CLEAN.replace("0.75", "7.5D-01"),
    "mathematica": CLEAN.replace("0.75", "7.5*^-1"),
    "decimal commas": CLEAN.replace(".", ","),
    "commas": CLEAN.replace(" ", ","),
    "commas and spaces": CLEAN.replace(" ", ", "),
    "spreadsheet": "3;;;\nwater;;;\n" + ATOMS.replace(".", ",").replace(" ", ";") + ";;;\n",
    "quoted": '3\nwater\nO,"0,0","0,0","-0,125"\nH,"0,75",0,"0,45"\nH,"-0,75",0,"0,45"\n',
    "typographic": CLEAN.replace("-", "\u2212").replace(" ", "\u00a0"),
    "blank comment": f"3\n\n{ATOMS}",
    "no comment": f"3\n{ATOMS}",
    "number as comment": f"3\n42\n{ATOMS}",
    "no header": ATOMS,
    "title only": f"my water\n{ATOMS}",
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "leading blanks": f"\n\n  {CLEAN}",
    "trailer": CLEAN + "1595.1 3657.2 3755.9 12.0\nO\tO\nInChI=1S/H2O/h1H2\n",
    "no final newline": CLEAN.rstrip(),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "extended": '3\nProperties=pos:R:3:charge:R:1:species:S:1 pbc="F F F" '
    'Lattice="9 0 0 0 9 0 0 0 9"\n'
    "0 0 -0.125 -0.8 O\n0.75 0 0.45 0.4 H\n-0.75 0 0.45 0.4 H\n",
} | {
    encoding: CLEAN.replace("water", "Wasser, 104°").encode(encoding)
    for encoding in (
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp437",
        "shift_jis",
    )
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_water(read, spelling, caplog):
    assert read(SPELLINGS[spelling]) == [WATER]
    assert not caplog.text


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("charge=-1", -1, 1),
        ("charge=-1=", -1, 1),
        ("Charge: 0.0, Spin: 2, Extras: None", 0, 2),
        ("multiplicity=3", 0, 2),
        ("Charge = +1 Multiplicity = 4", 1, 3),
        ("spin multiplicity: 3", 0, 2),
        ('total_charge="2" mult=3', 2, 2),
        ("charge 2-", -2, 0),
        ("charge=0,spin=2", 0, 2),
        ("0 3", 0, 2),
        ("-1 2", -1, 1),
        ("triplet oxygen", 0, 2),
        ("discharge 5, energy=-150.3", 0, 0),
        ("gdb 7 0. 44.5", 0, 0),
    ],
)
def test_charge_and_spin_in_the_comment(read, comment, charge, spin):
    [molecule] = read(OXYGEN.format(comment))
    assert (molecule.charge, molecule.spin) == (charge, spin)


def test_charge_and_spin_from_other_places(read, caplog):
    assert read("0 3\nO 0 0 0\nO 1.21 0 0\n")[0].spin == 2
    assert (
        read("2\nProperties=species:S:1:pos:R:3:initial_magmoms:R:1\nO 0 0 0 1\nO 1.21 0 0 1\n")[
            0
        ].spin
        == 2
    )
    assert read(OXYGEN.format("spin=2"), spin=0)[0].spin == 0
    assert "replaces the file's 2" in caplog.text


def test_frames_may_differ_and_get_distinct_names(read):
    molecules = read(
        CLEAN + "\n\n" + OXYGEN.format("0 3") + "1\n\nN 0 0 0\ntrailer\n1\nname='He atom'\nhe 0 0 0"
    )
    assert [(m.name, m.formula, m.spin) for m in molecules] == [
        ("m-1", "H2O", 0),
        ("m-2", "O2", 2),
        ("m-3", "N", 3),
        ("He atom", "He", 0),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no atoms"),
        (gzip.compress(CLEAN.encode(), mtime=0), "not a text file"),
        (f"4\nwater\n{ATOMS}", "line 1: 4 atoms are announced but 3"),
        (f"2\nwater\n{ATOMS}", "line 5: more atoms"),
        ("999999\n\n", "line 1: .*limit"),
        (CLEAN.replace("-0.125", "nan"), "line 3: .*finite"),
        (CLEAN.replace("-0.125", "1e999"), "line 3: .*finite"),
        (CLEAN.replace("-0.125", "0.1.2"), "line 3: expected"),
        (ATOMS.replace("-0.125", "0.1.2"), "line 1: expected"),
        (ATOMS + "H 1.0 2.0\n", "line 4: expected"),
        (CLEAN.replace("O ", "Fe "), "line 3: 'Fe' is not an element from H to Ar"),
        (CLEAN.replace("-0.75", "0.75"), "line 1: Atoms 2 and 3 coincide"),
        (CLEAN.replace(".", ",").replace(" ", ","), "line 3: .*commas"),
        (ATOMS + "\nHe 5 0 0\nHe 9 0 0", "line 5: a blank line"),
        ("2\n\nH 0 0.0 0.0 0.0\nH 0 0.7 0.0 0.0", "line 3: four numbers"),
        (ATOMS.replace("O 0.0", "O O.0"), "line 1: expected"),
        (ATOMS.replace("O 0.0", "Oxx 0.0"), "line 1: expected"),
        (ATOMS.replace("O 0.0", "O0.0"), "line 1: expected"),
        (ATOMS.replace("O 0.0", "0.0"), "line 1: expected"),
        (ATOMS + "Hxx 1.0 2.0 0.0\n", "line 4: expected"),
        (ATOMS + "units bohr\n", "line 4: expected"),
        ("water\nunits bohr\n" + ATOMS, "line 2: .*neither an atom nor the one title"),
        ("TITLE water\nCHARGE 1\n" + CLEAN, "line 2: .*neither an atom nor the one title"),
        ("2\n\nO 0.0 1 0.0 1 0.0 1\nO 1.2 1 0.0 0 0.0 1", "line 3: a flag follows"),
        (OXYGEN.format("units=nm"), "line 1: Unknown units 'nm'"),
        (OXYGEN.format("charge=1 chrg=-1"), "line 2: .*contradicts"),
        (OXYGEN.format("charge=0.5"), "line 2: .*whole number"),
        (OXYGEN.format("spin=3"), "line 1: Spin 3 is impossible"),
        (OXYGEN.format("spin=0 multiplicity=3"), "line 2: .*contradicts"),
        (OXYGEN.format("0 0"), "line 2: multiplicity 0"),
        (OXYGEN.format('Lattice="9 0 0 0 9 0 0 0 9"'), "line 2: periodic"),
        (OXYGEN.format('pbc="F F T"'), "line 2: periodic"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"m.xyz.*{message}"):
        read(content)


def test_limits_on_file_size_and_frames(read, monkeypatch):
    with pytest.raises(InputError, match="limit of 20000 molecules"):
        read("1\n\nH 0 0 0\n" * 20_001)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


def test_far_too_many_frames_are_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.delattr(xyz, "_counted_frame")
    with pytest.raises(InputError, match="limit of 20000 molecules"):
        read("1\n\nH 0 0 0\n" * 50_000)


@pytest.mark.parametrize(
    "atom",
    [
        *(
            f"{label} 0 0 3"
            for label in "He: He1: @He Gh(He) Gh.He He-Bq Bq bqHe ghost-He GHOST_He He_ghost "
            "He(ghost) X-He X XX Du 0".split()
        ),
        "He : 0 0 3",
        "He 0 0 3 ghost",
    ],
)
def test_ghosts_are_refused_in_every_spelling_and_place(read, atom):
    for content, line in [(f"4\n\n{ATOMS}{atom}", 6), (ATOMS + atom, 4)]:
        with pytest.raises(InputError, match=f"line {line}: .*ghost"):
            read(content)
    with pytest.raises(InputError, match="line 1: "):
        read(f"{atom}\n{ATOMS}")


@pytest.mark.parametrize(
    "content",
    [
        "2\n\nO 8.0 0 0 0\nHe 0.0 0 0 3",
        "2\n\nO 8.0 0 0 0\nHe -2.0 0 0 3",
        "2\nProperties=species:S:1:pos:R:3:ghost:L:1\nO 0 0 0 F\nHe 0 0 3 T",
    ],
)
def test_ghosts_in_columns_are_refused(read, content):
    with pytest.raises(InputError, match="line 4: .*ghost"):
        read(content)


def test_the_wrong_unit_gives_a_warning(read, caplog):
    in_bohr = "2\n{}\nO 0 0 0\nO 2.28 0 0\n"
    assert read(in_bohr.format("units=bohr")) == read(in_bohr.format(""), units="bohr")
    assert not caplog.text
    read(in_bohr.format(""))
    assert "--units bohr" in caplog.text
    read(CLEAN, units="bohr")
    assert "--units angstrom" in caplog.text


def test_the_long_bonds_of_a_scan_give_no_warning_but_a_scan_in_bohr_does(read, caplog):
    frame = "2\n\nH 0 0 0\nH 0 0 {}\n"
    read(frame.format(0.74) + frame.format(1.4))
    assert not caplog.text
    read(frame.format(1.4) + frame.format(2.6))
    assert "--units bohr" in caplog.text


@reuses_folder
@given(
    numbers=st.lists(st.integers(1, 18), min_size=1, max_size=6),
    seed=st.integers(0, 2**31),
    style=st.sampled_from(["{:.10f}", "{:+.10E}", "{!r}"]),
    separator=st.sampled_from([" ", "\t", ",", ";", " , "]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_is_written_is_read_back(read, numbers, seed, style, separator, newline, encoding):
    molecule = Molecule(numbers, np.random.default_rng(seed).normal(0, 5, (len(numbers), 3)))
    rows = [
        separator.join([s, *map(style.format, xyz)])
        for s, xyz in zip(molecule.symbols, molecule.coords, strict=True)
    ]
    [back] = read(newline.join([str(len(rows)), "", *rows]).encode(encoding), units="bohr")
    assert back.symbols == molecule.symbols
    np.testing.assert_allclose(back.coords, molecule.coords, atol=1e-8)


WORDS = [
    *[
        "1",
        "2",
        "0",
        "-1",
        "H",
        "O",
        "0.5",
        "1,5",
        "nan",
        "1e9",
        "charge=",
        "spin=",
        "Properties=species:S:1:pos:R:3",
        "#",
        '"',
        ";",
        ",",
        "²",
    ],
    " ",
    " ",
    "\n",
    "\n",
]


@settings(reuses_folder, max_examples=300)
@given(
    content=st.binary(max_size=60)
    | st.lists(st.sampled_from([*WORDS, "H 0 0 1\n", "1\n"]), max_size=25).map("".join)
)
def test_any_bytes_give_molecules_or_a_message(read, content):
    with contextlib.suppress(InputError):
        assert all(np.isfinite(molecule.coords).all() for molecule in read(content))
