"""A user's program against release 0.2, with the names, arguments and flags that it added.

It must keep running unchanged. Add a new program for what a later release adds.
"""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
from ase import Atoms

import globe_ferminet as gf
from globe_ferminet.ase import Calculator
from globe_ferminet.chemistry import first_row
from globe_ferminet.cli import main
from globe_ferminet.configs import joint_config
from globe_ferminet.plugin import host_command_errors
from globe_ferminet.settings.config import add_missing_keys
from globe_ferminet.settings.config_files import load_config

gf.tune_process()
assert gf.__version__.count(".") == 2 and gf.read is gf.read_xyz

# Molecules and configs
Path("o2.xyz").write_text("2\nspin=3\nO 0 0 0\nO 0 0 1.21\n")
assert gf.read("o2.xyz", spin_is_multiplicity=True)[0].spin == 2
with contextlib.redirect_stdout(io.StringIO()) as screen:
    main("inspect o2.xyz --json --spin-is-multiplicity".split())
[record] = json.loads(screen.getvalue())
assert {"pseudopotentials", "charge_source", "input_units", "units_source"} <= record.keys()
with host_command_errors():
    assert add_missing_keys(load_config("joint.py:paper")).batch_size == 4096
assert joint_config(["o2.xyz"], "standard", {"system.use_pp": True}).network.cores.exact_cusp
assert len(first_row.training_set()) == len(gf.load("pretrained:first-row").molecules)

# Relaxing, and what its model serves
values = {
    "network.determinants": 2,
    "network.moon.width": 16,
    "network.moon.pair_width": 4,
    "network.moon.layers": 1,
    "network.moon.filter_hidden": 4,
    "network.moon.filter_width": 4,
    "network.globe.width": 8,
    "network.globe.message_width": 4,
    "network.globe.filter_hidden": 4,
    "network.globe.filter_width": 4,
    "network.ferminet.hidden_dims": ((8, 4), (8, 4), (8, 4)),
    "batch_size": 128,
    "pretrain.iterations": 60,
    "optim.iterations": 40,
    "mcmc.burn_in": 10,
    "evaluate.steps": 30,
    "debug.seed": 1,
}
atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.76]])
found = gf.relax(atoms, out="relaxed", overrides=values, init=None, minutes=None)
assert {"coords_bohr_error", "frequencies_error", "bonds", "converged", "warnings"} <= found.keys()
assert abs(found["bonds"][0]["length"] - 1.4) < 0.2

sampling = {"debug.seed": 2, "batch_size": 64}
results = gf.evaluate(
    "relaxed", "relaxed/relaxed.xyz", error=0.01, observables="forces,dipole", overrides=sampling
)
[row] = results["molecules"]
assert -1.1745 - 4 * row["error"] < row["energy"] < -1.1 and row["error"] <= 0.01
assert np.shape(row["forces_error"]) == (2, 3) and np.shape(row["dipole"]) == (3,)
assert json.loads(Path("relaxed/evaluations/1/results.json").read_text())["molecules"] == [row]

atoms.calc = Calculator("relaxed", steps=10, force_error=1.0, overrides=sampling)
assert atoms.get_forces().shape == atoms.calc.results["forces_error"].shape == (2, 3)
assert abs(atoms.get_potential_energy() + 31.9) < 2 and atoms.calc.results["energy_error"] > 0
print("The program ran to its end.")
