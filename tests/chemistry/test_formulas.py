import pytest

from globe_ferminet import Molecule
from globe_ferminet.chemistry.formulas import readable_formula, readable_name


@pytest.mark.parametrize(
    ("symbols", "expected"),
    [
        ("H Li", "LiH"),
        ("H H N H", "NH3"),
        ("O H H", "H2O"),
        ("H O", "OH"),
        ("H O Li", "LiOH"),
        ("Cl H", "HCl"),
        ("F H", "HF"),
        ("Cl Na", "NaCl"),
        ("O O O N H", "HNO3"),
        ("Cl H H H C", "CH3Cl"),
    ],
)
def test_formulas_read_as_chemists_write_them(symbols, expected):
    assert readable_formula(symbols.split()) == expected


def test_only_a_default_name_is_rewritten():
    atoms = ["Li", "H"], [[0, 0, 0], [3, 0, 0]]
    assert readable_name(Molecule(*atoms, charge=1)) == "LiH+"
    assert readable_name(Molecule(*atoms, name="HLi scan")) == "HLi scan"
