import itertools

import numpy as np
import pytest
from pyscf import scf

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.geometries import atom, diatomic
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.mean_field.reference import jumps_between, solve_reference
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.structures.bonds import SELF_BOND_LENGTH


def guide(molecule, **settings):
    valence = with_pseudopotentials(molecule, ["N", "O"])
    return solve_reference(valence, MeanFieldSettings("cc-pVDZ", **settings))


def spin_squared(structure):
    counts, overlap = structure.molecule.electrons, structure.mole.intor("int1e_ovlp")
    occupied = [c[:, :n] for c, n in zip(structure.solution.orbitals, counts, strict=True)]
    return scf.uhf.spin_square(occupied, overlap)[0]


@pytest.mark.parametrize(("symbol", "lengths"), [("H", (1.4, 6)), ("N", (2.07, 7))])
def test_a_bond_goes_continuously_from_rhf_to_its_atoms(symbol, lengths):
    lengths = np.geomspace(*lengths, 7)
    curve = [guide(diatomic(symbol, symbol, length, "")) for length in lengths]
    energies, spins = np.array([[one.solution.energy, spin_squared(one)] for one in curve]).T
    assert energies[0] == pytest.approx(scf.RHF(curve[0].mole).kernel(), abs=1e-8)
    assert energies[-1] == pytest.approx(2 * guide(atom(symbol)).solution.energy, abs=1e-3)
    assert spins[0] < 1e-8 and np.all(np.diff(spins) > -1e-3)
    assert spins[-1] == pytest.approx(atom(symbol).spin, abs=0.02)
    assert [one.spin_excess for one in curve] == pytest.approx(spins, abs=1e-8)
    # Parted spins are a reason for doubt, until the atoms are too far apart for it to matter.
    doubted = [bool(one.findings(None)["warnings"]) for one in curve]
    assert doubted == [*((spins > 0.3) & (lengths < SELF_BOND_LENGTH))] and any(doubted)
    electrons = curve[-1].draw_electrons(np.random.default_rng(0), 9, 1.0).reshape(9, -1, 1, 3)
    homes = np.linalg.norm(electrons - curve[-1].coords, axis=-1).argmin(axis=-1)
    assert np.median(homes.mean(axis=1)) == 0.5
    # Following the neighbour's density arrives at the solution that each geometry finds alone.
    for before, after in zip(curve[-3:], curve[-2:], strict=False):
        followed = before.moved_to(after.coords).solution.energy
        assert followed == pytest.approx(after.solution.energy, abs=1e-6)


def test_a_jump_is_noticed_once_as_beryllium_breaks_into_h2():
    """On the path of Purvis and others (1983), one closed shell gives way to another midway."""

    def at(x):
        y = 2.54 - 0.46 * x
        coords = [[0, 0, 0], [x, y, 0], [x, -y, 0]]
        return guide(Molecule(["Be", "H", "H"], coords), restricted=True)

    curve = [*map(at, (1.8, 2.0, 2.3, 2.6, 3.1, 3.4))]
    jumps = [jumps_between(*pair) for pair in itertools.pairwise(curve)]
    assert sum(jumps) == 1 and not (jumps[0] or jumps[-1])


@pytest.mark.parametrize("spin", [2, -2])
def test_restricted_solutions_are_pure_spin_states(spin):
    for molecule, expected in [
        (diatomic("H", "H", 5, ""), 0),
        (diatomic("O", "H", 1.9, "", 1, spin), 2),
    ]:
        structure = guide(molecule, restricted=True)
        assert spin_squared(structure) == pytest.approx(expected, abs=1e-8)
        assert structure.solution.energy == pytest.approx(
            scf.RHF(structure.mole).kernel(), abs=1e-7
        )


def test_an_scf_that_fails_and_a_basis_that_does_not_fit_are_refused(monkeypatch):
    with pytest.raises(InputError, match="larger than triple zeta"):
        solve_reference(atom("O"), MeanFieldSettings("cc-pV5Z"))
    monkeypatch.setattr("globe_ferminet.mean_field.scf._MAX_CYCLES", 1)
    monkeypatch.setattr(
        "globe_ferminet.mean_field.determinant._TOLERANCE", {"conv_tol_grad": 1e-30}
    )
    with pytest.raises(InputError, match="does not converge.*globe_moon"):
        guide(diatomic("Li", "H", 3, "LiH"))


@pytest.mark.parametrize(
    "molecule",
    [diatomic("H", "H", 4.0, "H2"), with_pseudopotentials(diatomic("F", "H", 1.7, "HF"), ["F"])],
    ids=["spins apart", "ccECP"],
)
def test_the_shortcuts_for_large_molecules_find_the_same_determinant(monkeypatch, molecule):
    exact = guide(molecule).solution
    monkeypatch.setattr("globe_ferminet.mean_field.scf._MOST_EXACT_FUNCTIONS", 0)
    monkeypatch.setattr("globe_ferminet.mean_field.determinant._MOST_SEARCHED_FUNCTIONS", 0)
    fitted = guide(molecule).solution
    assert 1e-9 < abs(fitted.energy - exact.energy) < 3e-4
    np.testing.assert_allclose(sum(fitted.densities), sum(exact.densities), atol=1e-3)


def test_a_bare_core_is_near_the_basis_set_limit():
    """Numerical Hartree-Fock gives neon -128.5471 (Bunge and others 1993), and cc-pVTZ -128.532."""
    energy = solve_reference(atom("Ne"), MeanFieldSettings()).solution.energy
    assert 0 < energy + 128.5471 < 0.005


def test_an_anion_gets_diffuse_functions():
    anion = with_pseudopotentials(atom("F", -1), ["F"])
    own, augmented = (
        solve_reference(anion, MeanFieldSettings(b)).energy for b in ("cc-pVTZ", "aug-cc-pVDZ")
    )
    compact = scf.RHF(to_pyscf(anion, "ccecp-cc-pVTZ")).kernel()
    assert own < augmented + 2e-3 < compact - 0.01
