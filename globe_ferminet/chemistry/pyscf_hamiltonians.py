"""Refuses PySCF's objects whose Hamiltonian is not that of the free molecule."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from globe_ferminet.errors import InputError

_TOLERANCE = 1e-8  # hartree
# What these return depends on the functional or the density fitting, so no value can check them.
_POTENTIALS = (
    "get_fock", "get_veff", "get_jk", "get_j", "get_k", "energy_elec",
    "get_h1eff", "h1e_for_cas", "get_h2eff", "ao2mo",
)  # fmt: skip


def refuse_changed_coulomb_law(mol: Any) -> None:
    from pyscf import gto

    if mol.natm and mol._env[mol._atm[:, gto.PTR_ZETA]].any():
        raise InputError(
            "The PySCF molecule has finite nuclei, and only point nuclei are supported. Build it "
            "again without `nucmod`."
        )
    if mol.omega:
        raise InputError(
            "The PySCF molecule has a range-separated Coulomb interaction, and only the full one "
            "is supported. Build it again without `omega`."
        )


def refuse_changed_hamiltonian(solver: Any) -> None:
    """Also looks at the mean field under a CASSCF or a second-order solver."""
    layers = [solver]
    while (inner := getattr(layers[-1], "_scf", None)) is not None and inner not in layers:
        layers.append(inner)
    for check in (_surroundings, _changed_terms):
        for change in (change for layer in layers for change in check(layer)):
            raise InputError(
                f"This {type(solver).__name__} has {change}, which the run would lose: only the "
                "free, non-relativistic molecule is computed. If you want that, solve it again "
                "with PySCF's plain Hamiltonian, or give the solution's `mol` alone."
            )


def _surroundings(solver: Any) -> Iterator[str]:
    if (solvent := getattr(solver, "with_solvent", None)) is not None:
        yield f"a solvent ({type(solvent).__name__})"
    if getattr(solver, "mm_mol", None) is not None:
        yield "point charges (QM/MM)"
    if getattr(solver, "with_x2c", None):
        yield "the relativistic X2C Hamiltonian"


def _changed_terms(solver: Any) -> Iterator[str]:
    from pyscf import gto, scf

    mol = solver.mol
    if not hasattr(solver, "get_hcore"):  # MP2 and its like leave the integrals to their `_scf`
        return
    if not mol.natm:
        yield "a model Hamiltonian without atoms"
    if _differs(core := solver.get_hcore(mol), plain := scf.hf.get_hcore(mol)):
        yield _one_electron_term(mol, core, plain)
    if hasattr(solver, "get_ovlp") and _differs(solver.get_ovlp(mol), scf.hf.get_ovlp(mol)):
        yield "a changed overlap matrix (`get_ovlp`)"
    # These packages add their dispersion correction, a part of the functional, to that energy.
    dispersion = vars(getattr(solver, "_scf", solver)).keys() & {"with_dftd3", "with_dftd4"}
    if not dispersion and _differs(solver.energy_nuc(), gto.mole.energy_nuc(mol)):
        yield "a changed energy of the nuclei (`energy_nuc`), as from a field or point charges"
    if getattr(solver, "_eri", None) is not None and _has_other_repulsion(mol, solver._eri):
        yield "two-electron integrals (`_eri`) of a model or of another geometry"
    for name in _POTENTIALS:
        method = getattr(solver, name, None)
        if method and not re.match(r"(?:gpu4)?pyscf\.", str(getattr(method, "__module__", ""))):
            yield f"a potential of its own (`{name}`), such as a field or an embedding"


def _differs(found: Any, plain: Any) -> bool:
    """A matrix may be given once for each spin."""
    if np.shape(found)[-2:] != np.shape(plain)[-2:]:
        return True
    return not np.allclose(found, plain, rtol=1e-10, atol=_TOLERANCE)


def _one_electron_term(mol: Any, core: Any, plain: np.ndarray) -> str:
    if np.shape(core) == plain.shape and np.isrealobj(core):
        # The overlap takes up the choice of the origin.
        terms = np.array([*mol.intor("int1e_r"), mol.intor("int1e_ovlp")]).reshape(4, -1).T
        weights = np.linalg.lstsq(terms, added := np.ravel(core - plain))[0]
        strength = np.linalg.norm(weights[:3])
        if strength > _TOLERANCE and not _differs(terms @ weights, added):
            return f"an electric field of {strength:.3g} a.u. in `get_hcore`"
    return "a changed one-electron Hamiltonian (`get_hcore`), such as a field or point charges"


def _has_other_repulsion(mol: Any, integrals: np.ndarray) -> bool:
    """A random density's Coulomb matrix tests every integral, with no second copy of them."""
    from pyscf import scf

    pairs = mol.nao * (mol.nao + 1) // 2
    if np.size(integrals) not in (mol.nao**4, pairs**2, pairs * (pairs + 1) // 2):
        return True
    density = np.random.default_rng(0).random((mol.nao, mol.nao)) / mol.nao
    density += density.T
    found = scf.hf.dot_eri_dm(integrals, density, hermi=1, with_k=False)[0]
    return _differs(found, scf.hf.get_jk(mol, density, with_k=False)[0])
