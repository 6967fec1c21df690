"""A solution of PySCF keeps its electrons and its Hamiltonian, or is refused."""

import numpy as np
import pytest
from pyscf import dft, gto, mcscf, mp, qmmm, scf
from pyscf.tools import molden

from globe_ferminet import InputError
from globe_ferminet.formats.objects import as_molecules


def mole(atom="Li 0 0 0; H 0 0 1.6", **options):
    return gto.M(atom=atom, verbose=0, **options)


def changed(solver, **attributes):
    vars(solver).update(attributes)
    return solver


def with_term(solver, term):
    core = solver.get_hcore() + term
    return changed(solver, get_hcore=lambda *_: core)


def in_field(solver):
    with solver.mol.with_common_origin([1, 2, 3]):
        return with_term(solver, np.tensordot([0.003, 0, 0.004], solver.mol.intor("int1e_r"), 1))


def near_a_charge(solver):
    return qmmm.mm_charge(solver, [(0, 0, 5)], [0.5])


class Embedded(scf.hf.RHF):
    def get_veff(self, *args, **kwargs):
        return super().get_veff(*args, **kwargs) + 0.01 * self.mol.intor("int1e_r2")


WRAPPERS = {
    "alone": lambda solver: solver.run(max_cycle=1),
    "newton": lambda solver: solver.newton().run(max_cycle=1),
    "fitted": lambda solver: solver.density_fit("weigend").run(max_cycle=1),
    "casscf": lambda solver: mcscf.CASSCF(solver.run(max_cycle=1), 2, 2),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize(
    ("surround", "cause"),
    [
        (in_field, "electric field of 0.005 a.u."),
        (near_a_charge, r"point charges \(QM/MM"),
        (lambda solver: solver.PCM(), r"solvent \(PCM"),
    ],
)
def test_surroundings_are_refused_by_name_under_any_solver(surround, cause, wrapper):
    solver = WRAPPERS[wrapper](surround(scf.RHF(mole("H 0 0 0; H 0 0 0.7", basis="cc-pVDZ"))))
    with pytest.raises(InputError, match=f"{cause}.*solve it again"):
        as_molecules(solver)


def solved(**options):
    return scf.RHF(mole(**options)).run()


def hubbard_dimer():
    solver = scf.RHF(gto.M(verbose=0).set(nelectron=2))
    return changed(solver, mo_coeff=np.eye(2), mo_occ=np.array([2.0, 0]))


def with_one_other_integral():
    solver = solved()
    solver._eri[-1] += 0.01
    return solver


def held_by_overlap():
    ground = scf.UHF(mole()).run()
    excited = ground.mo_occ.copy()
    excited[0, 1:3] = 0, 1
    solver = scf.addons.mom_occ(scf.UHF(ground.mol), ground.mo_coeff, excited)
    return solver.run(solver.make_rdm1(ground.mo_coeff, excited))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mcscf.CASCI(solved(), 2, 2).ddCOSMO(), r"solvent \(ddCOSMO"),
        (lambda: near_a_charge(mcscf.CASCI(solved(), 2, 2)), "point charges"),
        (lambda: in_field(mcscf.CASCI(solved(), 2, 2)), "electric field"),
        (lambda: mp.MP2(in_field(solved())), "electric field"),
        (lambda: with_term(solved(), 0.01 * mole().intor("int1e_r2")), "changed one-electron"),
        (lambda: changed(solved(), get_ovlp=lambda *_: np.eye(6)), "overlap"),
        (lambda: changed(solved(), energy_nuc=lambda: 0.0), "energy of the nuclei"),
        (with_one_other_integral, "two-electron integrals"),
        (lambda: Embedded(mole()).run(), "get_veff"),
        (hubbard_dimer, "model Hamiltonian"),
        (lambda: scf.RHF(mole()).x2c().run(), "X2C"),
        (lambda: solved(nucmod="G"), "finite nuclei"),
        (lambda: mole(nucmod={"Li": "G"}), "finite nuclei"),
        (lambda: mole().set(omega=0.3), "range-separated"),
        (lambda: scf.addons.smearing(scf.RHF(mole()), 0.1).run(), "fractional occupations"),
        (lambda: changed(solved(), mo_occ=np.array([2, 0, 2, 0, 0, 0])), "skips a lower orbital"),
        (held_by_overlap, "maximum overlap"),
        (lambda: scf.UHF(mole()).run().set(nelec=(3, 1)), r"occupations hold \(2, 2\)"),
        (lambda: mcscf.CASCI(solved(), 2, 2).fix_spin_(ss=2), "held at S² = 2"),
        (lambda: scf.RHF(mole()), "has run"),
        (lambda: changed(solved(), mo_occ=None), "has run"),
        (lambda: scf.GHF(mole()).run(), "Give an RHF"),
    ],
)
def test_another_hamiltonian_or_state_is_refused_by_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        as_molecules(make())


def triplet_by_its_ci_solver():
    solver = mcscf.CASCI(solved(), 2, 2)
    solver.fcisolver.spin = 2
    return solver.run()


@pytest.mark.parametrize(
    ("make", "electrons"),
    [
        (lambda: scf.RHF(mole()).density_fit("weigend").newton().run(), (2, 2)),
        (lambda: dft.RKS(mole(), xc="camb3lyp").run(max_cycle=1), (2, 2)),
        (lambda: solved(symmetry=True, cart=True), (2, 2)),
        (lambda: solved(atom="O", spin=2, basis="aug-cc-pVDZ"), (5, 3)),
        (lambda: solved(atom="C", spin=2, basis="ccecp-cc-pVDZ", ecp="ccecp"), (3, 1)),
        (lambda: scf.addons.smearing(scf.RHF(mole()), 1e-3).run(), (2, 2)),
        (lambda: scf.UHF(mole()).run(nelec=(3, 1)), (3, 1)),
        (lambda: scf.UHF(mole()).run(nelec=(1, 2)), (1, 2)),
        (lambda: scf.ROHF(mole()).run(nelec=(3, 1)), (3, 1)),
        (lambda: mcscf.CASSCF(solved(), 2, 2).density_fit("weigend").fix_spin_(ss=0), (2, 2)),
        (lambda: mcscf.CASCI(solved(), 2, (2, 0)).run(), (3, 1)),
        (triplet_by_its_ci_solver, (3, 1)),
    ],
)
def test_the_electrons_are_those_that_were_solved_for(make, electrons):
    solver = make()
    before = solver.mol.nelec
    [molecule] = as_molecules(solver)
    own = molecule.pyscf_solution
    assert molecule.electrons == own.mol.nelec == electrons and solver.mol.nelec == before
    if hasattr(own, "ncas"):
        assert tuple(own.ncore + count for count in own.nelecas) == electrons


@pytest.mark.parametrize(
    ("method", "atom", "charge", "spin"),
    [
        (scf.RHF, "Be 0 0 0; H 0 0 1.3", 1, 0),
        (scf.UHF, "Be 0 0 0; H 0 0 1.3", -1, 0),
        (scf.RHF, "B 0 0 0; H 0 0 1.2", 0, 2),
    ],
)
def test_a_molden_file_has_its_charge_and_spin_in_its_occupations(
    method, atom, charge, spin, tmp_path
):
    path = str(tmp_path / "saved.molden")
    molden.from_scf(method(mole(atom, charge=charge, spin=spin)).run(), path)
    mol, levels, orbitals, occupations, *_ = molden.load(path)
    solver = method(mol).set(mo_energy=levels, mo_coeff=orbitals, mo_occ=occupations)
    [molecule] = as_molecules(solver)
    assert (molecule.charge, molecule.spin, mol.charge) == (charge, spin, 0)
    assert "occupations" in (molecule.charge_source if charge else molecule.spin_source)


def test_later_changes_to_a_solution_do_not_reach_its_molecule():
    solver = solved()
    own, orbitals = as_molecules(solver)[0].pyscf_solution, solver.mo_coeff.copy()
    solver.mo_coeff[:], solver.mo_occ[:] = 0, 0
    solver.mol.set_geom_("Li 0 0 0; H 0 0 3")
    assert (own.mo_coeff == orbitals).all() and own.mo_occ.sum() == 4
    assert own.mol.atom_coords("angstrom")[1, 2] == pytest.approx(1.6)
