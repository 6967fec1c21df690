"""A user's program against release 0.3, with the names, arguments and flags that it added.

It must keep running unchanged. Add a new program for what a later release adds.
"""

import json
from pathlib import Path

import ase.io.cube
import numpy as np
from pyscf import gto, mcscf, scf

import globe_ferminet as gf
from globe_ferminet.cli import main

gf.tune_process()
values = {
    "network.moon.width": 16,
    "network.moon.layers": 1,
    "network.moon.pair_width": 4,
    "network.moon.filter_hidden": 4,
    "network.moon.filter_width": 4,
    "network.guided.basis": "cc-pVTZ",
    "system.active_space": "auto",
    "optim.spin_energy": 0.0,
    "batch_size": 64,
    "optim.iterations": 20,
    "evaluate.steps": 20,
    "debug.seed": 1,
}

# Two states, from a solution of PySCF
mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="aug-cc-pVDZ", verbose=0)).run()
casscf = mcscf.CASCI(mean_field, 5, 2).run()
lower, upper = gf.train(casscf, out="two", overrides=values, states=2)["molecules"]
assert (lower["state"], upper["state"], upper["name"]) == (0, 1, "H2 state 1")
assert upper["active_space"] == {"electrons": 2, "orbitals": 5}
assert upper["status"] in ("ok", "doubtful") and isinstance(upper["warnings"], list)
assert abs(upper["excitation_energy"] - 0.47) < 0.03 + 4 * upper["excitation_energy_error"]
assert len(upper["oscillator_strengths"]) == len(upper["line_strengths_error"]) == 1
assert abs(upper["overlaps"][0]) < 0.1 + 4 * upper["overlaps_error"][0]

model = gf.load("two")
h2 = gf.Molecule(["H", "H"], mean_field.mol.atom_coords(), masses=[2.014, 2.014], frozen=[0])
sign, log_abs = model.wave_function(h2, state=1)(np.random.default_rng(0).normal(size=(6, 2, 3)))
assert np.isfinite(log_abs).all() and set(sign) <= {1, -1}

# Densities, and a reaction energy
main("evaluate two --steps 10 --observables density --out densities".split())
row = json.loads(Path("densities/results.json").read_text())["molecules"][0]
for field in ("density", "spin_density"):
    data, atoms = ase.io.cube.read_cube_data(str(Path("densities", row[field])))
    assert data.ndim == 3 and len(atoms) == 2
assert abs(row["electrons_in_cube"] - 2) < 0.01
main(["report", "two", "--reaction", "H2 -> H2 state 1", "--out", "page"])
assert Path("page/reaction_energies.csv").exists()
print("The program ran to its end.")
