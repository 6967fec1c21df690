"""Reads the charge and the spin of a PySCF solution from its occupations.

Its Mole need not have them: a Molden file stores neither, and a solver's `nelec` overrules both.
"""

from typing import Any

import numpy as np

from globe_ferminet.chemistry.pyscf_hamiltonians import refuse_changed_hamiltonian
from globe_ferminet.errors import InputError

_WHOLE = 1e-3  # of an occupation
_INVERSION = 0.05  # hartree; a ground state's open shell can lie a little above an empty orbital


def consistent_copy(solver: Any) -> Any:
    """A copy whose `mol` has the solution's electrons, and which later changes do not reach."""
    if solver.mo_coeff is None:
        raise _unusable(solver)
    orbitals, active = np.array(solver.mo_coeff), hasattr(solver, "ncas")
    if not solver.mol.natm:
        refuse_changed_hamiltonian(solver)
    real = orbitals.dtype == float and orbitals.shape[-2:-1] == (solver.mol.nao,)
    if not real or (active and orbitals.ndim != 2):
        raise _unusable(solver)
    refuse_changed_hamiltonian(solver)
    copy = solver.copy()
    copy.mo_coeff = orbitals
    if active:
        copy.ncore, copy.nelecas = _core_orbitals(solver), _active_electrons(solver)
        copy.mo_occ = None if solver.mo_occ is None else np.array(solver.mo_occ)
        up, down = (copy.ncore + count for count in copy.nelecas)
    else:
        copy.mo_occ = _whole_occupations(solver, orbitals)
        up, down = _electrons(solver, copy.mo_occ)
    copy.mol = mol = solver.mol.copy()
    mol.charge, mol.spin = round(mol.atom_charges().sum()) - up - down, up - down
    mol.nelectron, mol.magmom = None, [0] * mol.natm  # either could contradict those two
    return copy


def _unusable(solver: Any) -> InputError:
    return InputError(
        f"This {type(solver).__name__} cannot guide a wave function. Give an RHF, ROHF, UHF, "
        "CASCI or CASSCF whose kernel() has run, or its molecule alone."
    )


def _core_orbitals(solver: Any) -> int:
    try:
        return int(solver.ncore)
    except AssertionError:  # PySCF's answer to an odd or negative number of core electrons
        raise _unusable(solver) from None


def _active_electrons(solver: Any) -> tuple[int, int]:
    """The CI solver's `spin` overrules `nelecas`, as in PySCF."""
    count, spin = int(sum(solver.nelecas)), getattr(solver.fcisolver, "spin", None)
    spin = int(solver.nelecas[0] - solver.nelecas[1] if spin is None else spin)
    squared = getattr(solver.fcisolver, "ss_value", None)
    if squared is not None and not np.isclose(squared, abs(spin) / 2 * (abs(spin) / 2 + 1)):
        raise InputError(
            f"This {type(solver).__name__} is held at S² = {squared:g}, but its active electrons "
            f"have N_up - N_down = {spin}, which the run would take as 2S. Give `nelecas` as "
            "(N_up, N_down) with a difference of 2S."
        )
    spin = solver.mol.spin if abs(spin) == abs(solver.mol.spin) else spin
    return (count + spin) // 2, (count - spin) // 2


def _whole_occupations(solver: Any, orbitals: np.ndarray) -> np.ndarray:
    found = np.array(getattr(solver, "mo_occ", None), float)
    if found.shape not in [(2, orbitals.shape[-1]), (*orbitals.shape[:-2], orbitals.shape[-1])]:
        raise _unusable(solver)
    whole = found.round().clip(0, 2 if found.ndim == 1 else 1)
    if not np.allclose(found, whole, rtol=0, atol=_WHOLE):
        raise InputError(
            f"This {type(solver).__name__} has fractional occupations, such as "
            f"{found.flat[np.abs(found - whole).argmax()]:.3f}, so it is not one determinant. "
            "Solve it again without smearing, or give a CASSCF or the molecule alone."
        )
    return whole


def _electrons(solver: Any, occupations: np.ndarray) -> tuple[int, int]:
    restricted = occupations.ndim == 1
    filled = np.array([occupations > 0, occupations > 1]) if restricted else occupations > 0
    _refuse_excited(solver, filled)
    up, down = filled.sum(axis=1).tolist()
    asked = getattr(solver, "_nelec", None)
    if restricted and (solver.mol.spin if asked is None else asked[0] - asked[1]) < 0:
        up, down = down, up
    if asked is not None and tuple(asked) != (up, down):
        raise InputError(
            f"This {type(solver).__name__} has nelec = {tuple(map(int, asked))}, but its "
            f"occupations hold {(up, down)} electrons. Run its kernel() again."
        )
    return up, down


def _refuse_excited(solver: Any, filled: np.ndarray) -> None:
    """Our own SCF would fall from such a determinant to the ground state."""
    levels: Any = getattr(solver, "mo_energy", None)
    if hasattr(levels, "mo_ea"):  # ROHF's own levels are a mixture of the two spins'
        levels = levels.mo_ea, levels.mo_eb
    elif np.shape(levels) not in (filled.shape, filled.shape[1:]):
        levels = np.arange(filled.shape[1])
    inverted = any(
        own[full].max(initial=-np.inf) > own[~full].min(initial=np.inf) + _INVERSION
        for own, full in zip(
            np.broadcast_to(np.array(levels, float), filled.shape), filled, strict=True
        )
    )
    # Once it has relaxed, an excited determinant's own levels can be in the usual order.
    held = "mom_occ" in getattr(getattr(solver, "get_occ", None), "__qualname__", "")
    if inverted or held:
        cause = (
            "holds its occupations by maximum overlap (MOM)" if held else "skips a lower orbital"
        )
        raise InputError(
            f"This {type(solver).__name__} {cause}, as an excited determinant does, and the run "
            "would fall to the lowest state. Give the ground state's solution or the molecule "
            "alone, and ask for excited states with `states=N`."
        )
