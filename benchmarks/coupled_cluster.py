"""CCSD(T) with ccECP at the basis-set limit, from PySCF, and what it costs.

Hydrogen has ccECP too, and only the heavier atoms have diffuse functions. The correlation energy
is extrapolated from triple and quadruple zeta as X⁻³, and added to quadruple-zeta Hartree-Fock.
"""

import argparse
import time

import numpy as np
import psutil
from pyscf import cc, gto, scf

import globe_ferminet as gf

_LETTERS = {2: "D", 3: "T", 4: "Q"}


def hartree_fock(
    molecule: gf.Molecule, zeta: int, density: np.ndarray | None = None, diffuse: bool = True
) -> scf.hf.SCF:
    basis, heavy = f"cc-pV{_LETTERS[zeta]}Z", "ccecp-aug" if diffuse else "ccecp"
    mol = gto.M(
        atom=list(zip(molecule.symbols, molecule.coords, strict=True)),
        unit="bohr",
        basis={s: f"ccecp-{basis}" if s == "H" else f"{heavy}-{basis}" for s in molecule.symbols},
        ecp="ccecp",
        charge=molecule.charge,
        spin=molecule.spin,
        verbose=0,
        max_memory=psutil.virtual_memory().available // 2e6,  # half of it, in MB
    )
    mean_field = scf.RHF(mol).run(density)
    if not mean_field.converged:
        raise RuntimeError(f"Hartree-Fock did not converge for {molecule.name} in {basis}.")
    return mean_field


def correlation_energy(mean_field: scf.hf.SCF) -> float:
    solver = cc.CCSD(mean_field).run(max_cycle=200)
    if not solver.converged:
        raise RuntimeError(f"CCSD did not converge for {mean_field.mol.atom}.")
    return solver.e_corr + solver.ccsd_t()


def basis_set_limit(molecule: gf.Molecule) -> float:
    correlation = {}
    for zeta, letter in _LETTERS.items():
        began = time.monotonic()
        mean_field = hartree_fock(molecule, zeta)
        correlation[zeta] = correlation_energy(mean_field)
        total, seconds = mean_field.e_tot + correlation[zeta], time.monotonic() - began
        print(f"{molecule.name}, {letter}Z: {total:.4f} in {seconds:.1f} s", flush=True)
    return mean_field.e_tot + (4**3 * correlation[4] - 3**3 * correlation[3]) / (4**3 - 3**3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE")
    for path in parser.parse_args().files:
        for molecule in gf.read(path):
            print(f"{molecule.name}, limit: {basis_set_limit(molecule):.4f}")
