"""A run on the singlets of H2 or He, against full CI at the basis-set limit from PySCF.

For two electrons CISD is full CI. The energies are extrapolated from augmented triple and quadruple
zeta as X⁻³, each with one more diffuse s and p function.
"""

import argparse
from pathlib import Path

import numpy as np
from pyscf import ci, gto, scf

from globe_ferminet import Molecule
from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.states import lowest_states, state_count
from globe_ferminet.reports.series import read_series
from globe_ferminet.text import format_energy

_SPARE_STATES = 7  # with 3, the search misses the symmetry of the B state at short bonds
_DIFFUSE = 3.0


def singlets(molecule: Molecule, basis: str, count: int) -> np.ndarray:
    shells = gto.basis.load(basis, molecule.symbols[0])
    for degree in (0, 1):
        least = min(row[0] for shell in shells if shell[0] == degree for row in shell[1:])
        shells = [*shells, [degree, [least / _DIFFUSE, 1.0]]]
    solver = ci.CISD(scf.RHF(to_pyscf(molecule, shells)).run())
    solver.run(nroots=count + _SPARE_STATES, conv_tol=1e-7, max_cycle=200)
    if not all(solver.converged[:count]):
        raise RuntimeError(f"Full CI did not converge for {molecule.name} in {basis}.")
    return np.array(solver.e_tot[:count])


def basis_set_limit(molecule: Molecule, count: int) -> np.ndarray:
    triple, quadruple = (singlets(molecule, f"aug-cc-pV{zeta}Z", count) for zeta in "TQ")
    return (4**3 * quadruple - 3**3 * triple) / (4**3 - 3**3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    run = read_series(parser.parse_args().run)
    molecules = [entry.molecule for entry in run]
    limits = [basis_set_limit(m, state_count(molecules)) for m in lowest_states(molecules)]
    for entry, limit in zip(run, np.concatenate(limits), strict=True):
        assert entry.energy, "The run has not been evaluated. Run its command again."
        above = format_energy(1e3 * (entry.energy.value - limit), 1e3 * entry.energy.error)
        print(f"{entry.name}: {above} mHa above {limit:.5f}")
