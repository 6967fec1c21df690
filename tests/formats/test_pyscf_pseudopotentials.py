import pytest
from pyscf import gto

from globe_ferminet import InputError
from globe_ferminet.chemistry.conversions import from_pyscf


@pytest.mark.parametrize(
    ("ecp", "elements"), [("ccECP", ("H", "Cl")), ({"Cl": "ccecp"}, ("Cl",)), ({}, ())]
)
def test_a_mole_brings_its_pseudopotentials_and_keeps_its_charge(ecp, elements):
    mol = gto.M(atom="H 0 0 0; Cl 0 0 1.3", basis="ccecp-cc-pvdz", ecp=ecp, charge=1, spin=1)
    molecule = from_pyscf(mol)
    assert (molecule.pseudopotentials, molecule.electrons, molecule.charge) == (
        elements,
        mol.nelec,
        1,
    )


@pytest.mark.parametrize("ecp", ["bfd", "ccecp-he", {"Cl1": "ccecp"}], ids=str)
def test_other_pseudopotentials_are_refused(ecp):
    with pytest.raises(InputError, match="only pseudopotential is ccECP"):
        from_pyscf(gto.M(atom="Cl1 0 0 0; Cl2 0 0 2", ecp=ecp))
