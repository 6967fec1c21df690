"""What sets the charge, the spin and the unit of an XYZ file, and what must not."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from globe_ferminet import InputError
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.formats.reader import read_files
from globe_ferminet.formats.settling import Options
from tests.formats.conftest import reuses_folder

NITROGEN = "2\n{}\nN 0 0 0\nN 1.1 0 0\n"


def state(molecule):
    return molecule.charge, molecule.spin, molecule.input_units


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("0 3 nitrogen", 0, 2),
        ("-1 4 anion", -1, 3),
        ("1 2 nitrogen cation", 1, 1),
        ("molecular_charge=1 molecular_multiplicity=4", 1, 3),
        ('{"charge": -1, "multiplicity": 4, "source": "spin 1"}', -1, 3),
        ("tot_charge=1 n_unpaired=3", 1, 3),
        ("xtb --chrg 1 --uhf 3", 1, 3),
        ("charge/mult: 1 4", 1, 3),
        ("N2:charge=1", 1, 1),
        ("note= charge=1", 1, 1),
        ("N2 with a charge of -1", -1, 1),
        ("N2 charge 1 mult 4 B3LYP", 1, 3),
        ("uhf=2", 0, 2),
        ("N2 is a triplet", 0, 2),
        ("state=quintet", 0, 4),
        ("N2 in its lowest triplet state", 0, 2),
        ("magmom=1.998", 0, 2),
        ('magmom="0 1.2 1.6"', 0, 2),
        ("triplet guess, spin=4", 0, 4),
    ],
)
def test_stated_values_are_read(read, comment, charge, spin):
    assert state(read(NITROGEN.format(comment))[0]) == (charge, spin, "angstrom")


@pytest.mark.parametrize(
    "comment",
    [
        "N2 in bohr",
        "N2 (Bohr)",
        "bohr",
        "Units: a.u.",
        "positions are in a.u., energy in eV",
        "N2 in atomic units",
        "lengths in bohr and energy in hartree",
        "energy=-109.5 units=bohr",
        "energy=-109.5 length_unit=au",
    ],
)
def test_bohr_in_keys_and_words(read, comment):
    assert read(NITROGEN.format(comment))[0].coords[1][0] == 1.1


@pytest.mark.parametrize(
    ("comment", "hint"),
    [
        ("N2+", "N2+"),
        ("a cation", "cation"),
        ("point 4 q=1", "q=1"),
        ("partial charge 1", "charge 1"),
        ("started from the triplet", "triplet"),
        ("jobs/quintet/n2.out", "quintet"),
        ('origin="all with charge 2 or more"', "charge 2"),
        ("1 3 butadiene", "1 3"),
        ("0 2 nitrogen", "0 2"),
        ("energy=-109.5 units=au", "units=au"),
        ("gradient in bohr", "bohr"),
    ],
)
def test_a_hint_warns_and_changes_nothing(read, caplog, comment, hint):
    assert state(read(NITROGEN.format(comment))[0]) == (0, 0, "angstrom")
    assert f"'{hint}'" in caplog.text


def test_a_flag_answers_a_hint(read, caplog):
    assert read(NITROGEN.format("N2+"), charge=1)[0].charge == 1 and not caplog.text


LOADED = st.sampled_from(
    "triplet quintet charge1 charge_2 charge-1 spin2 mult3 uhf2 bohr in_bohr q=1 run 2".split()
)
PATHS = st.builds(
    lambda parts, mark, end: mark.join(parts) + end,
    st.lists(LOADED, min_size=2, max_size=3),
    st.sampled_from("/\\_"),
    st.sampled_from(["", ".xyz", "/opt.log"]),
)
METHODS = st.builds(
    "{}{}{}".format,
    st.sampled_from("UHF uhf ROHF UB3LYP M06-2X CCSD(T) CASSCF(2,2) MP2 GFN2-xTB PM7".split()),
    st.sampled_from([" ", "/", ": ", ", "]),
    st.sampled_from("6-31G* 3-21G 6-311++G(2d,2p) 4-31G STO-3G def2-SVP cc-pV5Z".split()),
)
TITLES = st.sampled_from(
    [
        "nitrogen",
        "1,2-dichloroethane",
        "1 3 butadiene",
        "frame 2 of 3",
        "singlet-triplet gap",
        "charge transfer 2",
        "partial charge 1",
        "spin density",
        "not a triplet",
        "2s 2p",
        "Niels Bohr Institute",
        "dipole in atomic units",
        "E = -109.5 a.u.",
        "energy units: au",
        "forces in hartree/bohr",
        "2024-03-01 10:15",
    ]
)
OTHER_KEYS = st.builds(
    "{}={}".format,
    st.sampled_from("source comment max_charge spin_orbit energy_units scf.mult".split()),
    LOADED | PATHS | st.sampled_from(['"a charge=2 b"', "'triplet in bohr'", '"0 3"', "au"]),
)


@settings(reuses_folder, max_examples=400)
@given(
    parts=st.lists(PATHS | METHODS | TITLES | OTHER_KEYS, min_size=1, max_size=4),
    separator=st.sampled_from([" ", ", ", " | ", "\t"]),
)
def test_titles_paths_methods_and_basis_sets_never_change_the_molecule(read, parts, separator):
    prose = separator.join(parts)
    assert read(NITROGEN.format(prose)) == read(NITROGEN.format(""))
    stated = NITROGEN.format(f"charge=1 mult=4 {prose}")
    assert state(read(stated)[0]) == (1, 3, "angstrom")


@settings(reuses_folder, max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            "charge spin mult magmom units name pbc = : 1 -1 0 .5 / \" ' [ ] , nan 1e999 triplet "
            "in bohr".split()
            + [" "] * 4
        )
    ).map("".join)
)
def test_any_comment_gives_a_molecule_or_a_message(read, comment):
    with contextlib.suppress(InputError):
        assert read(NITROGEN.format(comment))[0].formula == "N2"


@pytest.mark.parametrize(
    ("column", "first", "second", "charge", "spin"),
    [
        ("magmoms:R:1", "0.99", "1.0", 0, 2),
        ("initial_magmoms:R:3", "0 0 1", "0 0 1", 0, 2),
        ("magmoms:R:3", "0 1 0", "0 -1 0", 0, 0),
        ("initial_magmoms:R:1:magmoms:R:1", "0 2", "0 2", 0, 4),
        ("charges:R:1", "0.5", "0.5", 1, 1),
        ("charge:R:1", "-0.5", "-0.5", -1, 1),
        ("charges:R:1", "0.2", "0.2", 0, 0),
    ],
)
def test_columns_are_summed(read, column, first, second, charge, spin):
    content = f"2\nProperties=species:S:1:pos:R:3:{column}\nN 0 0 0 {first}\nN 1.1 0 0 {second}"
    assert state(read(content)[0]) == (charge, spin, "angstrom")


def test_a_flag_cures_moments_that_are_not_whole(read):
    content = "1\nProperties=species:S:1:pos:R:3:initial_magmoms:R:1\nN 0 0 0 0.6"
    with pytest.raises(InputError, match="initial_magmoms is 0.6.*spin"):
        read(content)
    assert read(content, spin=3)[0].spin == 3


def test_spin_as_a_multiplicity(read):
    content = "".join(map(NITROGEN.format, ["spin=1", "spin=3", "uhf=2", "spin=5 mult=5"]))
    for refused in ["spin=1", "spin=5 mult=5"]:
        with pytest.raises(InputError, match="--spin-is-multiplicity"):
            read(NITROGEN.format(refused))
    assert [m.spin for m in read(content, spin_is_multiplicity=True)] == [0, 2, 2, 4]


def test_side_files_yield_to_the_file_and_to_flags(read, tmp_path, caplog):
    (tmp_path / ".CHRG").write_text("+1\r\n")
    (tmp_path / ".UHF").write_text(" 3")
    [ion] = read(NITROGEN.format(""))
    assert (ion.charge, ion.charge_source, ion.spin, ion.spin_source) == (1, ".CHRG", 3, ".UHF")
    assert not caplog.text
    assert read(NITROGEN.format("charge=-1"))[0].charge == -1 and ".CHRG" in caplog.text
    assert read(NITROGEN.format(""), spin=1)[0].spin == 1 and ".UHF" in caplog.text
    (tmp_path / "m.CHRG").write_text("-1")
    assert read(NITROGEN.format(""))[0].charge == -1
    (tmp_path / ".UHF").write_text("three")
    with pytest.raises(InputError, match=r"\.UHF: the spin must be a whole number"):
        read(NITROGEN.format(""))


def test_files_of_one_name_are_named_after_their_folders(tmp_path):
    names = ["x/a/geo", "x/b/geo", "y/a/geo", "other"]
    paths = [tmp_path / f"{name}.xyz" for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(NITROGEN.format(""))
    assert [m.name for m in read_files(paths, Options())] == names
    assert [m.name for m in as_molecules(paths[:2])] == ["a/geo", "b/geo"]
    assert [m.name for m in read_files(paths[:1] * 2, Options())] == ["geo-1", "geo-2"]
