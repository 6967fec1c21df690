"""A user's program against release 0.1, with every name, argument and flag that it documents.

It must keep running unchanged. Add a new program for what a later release adds.
"""

import contextlib
import importlib.util
import io
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from pyscf import gto

import globe_ferminet as gf
from globe_ferminet.chemistry import geometries, paper_sets
from globe_ferminet.cli import main
from globe_ferminet.configs import joint_config
from globe_ferminet.errors import InputError
from globe_ferminet.networks.registry import Embedding, Generated, register_network
from globe_ferminet.plugin import host_command_errors
from globe_ferminet.plugin.hooks import register


def make_tiny(options):
    width = options.moon.width

    def apply(scope, generated, system, distances):
        nuclei, electrons = distances.nuclei, distances.electrons
        pairs = scope.dense("input", nuclei.log_scaled(), width) + generated["shift"][0]
        near = jnp.tanh(pairs) * nuclei.mask * (system.charges > 0)[:, None]
        others = scope.dense("pairs", electrons.features, width, bias=False)
        others = jnp.tanh(others) * electrons.mask / (1 + electrons.distance)
        assert system.nuclei.shape[-1] == 3 and system.occupied.shape[0] == 2
        assert generated["site"].ndim == 3 and generated["link"].ndim == 4
        return near.sum(axis=1) + scope.param("gain", (width,), 0.1, 0.01) * others.sum(axis=1)

    tensors = {"shift": "atom", "site": "orbital", "link": "pair"}
    return Embedding(apply, width, {name: Generated(per, width) for name, per in tensors.items()})


register_network("mine", make_tiny)
register_network("mine_without_globe", make_tiny, globe=False)

# Molecules
h2 = gf.Molecule(["H", 1], [[0, 0, 0], [0.74, 0, 0]], charge=0, spin=0, name="a", units="angstrom")
assert (h2.formula, h2.electrons, h2.name) == ("H2", (1, 1), "a")
assert gf.Molecule(symbols=["Li", "H"], coords=[[0, 0, 0], [3, 0, 0]]).formula == "HLi"
Path("b.xyz").write_text("2\n\nH 0 0 0\nH 0.8 0 0\n")
[ion] = gf.read_xyz("b.xyz", units="bohr", charge=1, spin=1)
assert (ion.name, ion.electrons, ion.coords[1][0]) == ("b", (1, 0), 0.8)
assert issubclass(gf.InputError, ValueError) and issubclass(gf.RunError, RuntimeError)
assert InputError is gf.InputError

built = [
    geometries.atom("Li", charge=1),
    geometries.diatomic("O", "O", 2.3, name="O2", charge=0, spin=2),
    geometries.hydrogen_chain(4, gap=1.5, second_gap=2.0),
    geometries.hydrogen_rectangle(degrees=85, radius=3.0),
    geometries.ethene(bond=2.5, twist_degrees=10),
    geometries.cyclobutadiene(sides=(2.9, 2.6), to_hydrogen=(1.4, 1.4), name="ring"),
    geometries.benzene(),
    geometries.methane(noise=0.1, seed=1),
    geometries.distant_pair(h2, separation=50),
]
assert " ".join(m.formula for m in built) == "Li O2 H4 H4 C2H4 C4H4 C6H6 CH4 H4"
sets = [
    paper_sets.h4_rectangles(),
    paper_sets.alternating_chains(6),
    paper_sets.even_h10(),
    paper_sets.hydrogen_systems(),
    paper_sets.growing_chains(),
    paper_sets.dissimilar_systems(),
    paper_sets.nitrogen_curve(),
    paper_sets.ethene_training(),
    paper_sets.ethene_test(),
    paper_sets.methanes(),
    paper_sets.cyclobutadienes(),
]
assert [len(members) for members in sets] == [6, 23, 10, 39, 10, 8, 38, 30, 20, 20, 2]

# Configs
with host_command_errors():
    assert joint_config([], "paper").batch_size == 4096
values = {
    "network.network_type": "mine",
    "network.determinants": 1,
    "network.moon.width": 8,
    "network.globe.width": 4,
    "batch_size": 48,
    "pretrain.iterations": 60,
    "optim.iterations": 20,
    "mcmc.burn_in": 10,
    "evaluate.steps": 20,
    "debug.seed": 1,
}
cfg = joint_config([h2], preset="quick", values=values)
assert cfg.trainer == "globe_ferminet" and cfg.system.molecules == [h2]
for function in (gf.register, register):
    try:
        function()
    except gf.InputError:
        assert importlib.util.find_spec("ferminet") is None


def check(results):
    assert {"backend", "network", "seed", "training_steps"} <= results.keys()
    for molecule in results["molecules"]:
        assert -1.1745 - 4 * molecule["error"] < molecule["energy"] < -1.05, molecule


# Training, evaluating and fine-tuning
molecules = [h2, "b.xyz", gto.M(atom="H 0 0 0; H 0 0 0.7")]
check(gf.train(molecules, out="first", config=cfg, overrides={"optim.iterations": 30}))
check(gf.evaluate("first", molecules, steps=10, out="frozen", overrides={"debug.seed": 2}))
tuned = gf.train(
    molecules=molecules, out="tuned", config="joint.py:quick", overrides=values, init="first"
)
check(tuned)

model = gf.load(run="tuned")
psi = model.wave_function(model.molecules[0])
r = np.array([[[0.1, 0.3, 0], [1.2, -0.3, 0.2]]] * 3)
sign, log_abs = psi(r)
assert sign.shape == log_abs.shape == (3,) and abs(psi.local_energy(r)[0] + 1.1) < 1

# Commands
with contextlib.redirect_stdout(io.StringIO()) as screen:
    main("inspect b.xyz --json --units bohr --charge 1 --spin 1".split())
[record] = json.loads(screen.getvalue())
assert record["electrons"] == [1, 0] and record["spin_source"] == "given"
assert {"name", "formula", "charge", "spin", "symbols", "coords_bohr", "orbitals"} <= record.keys()
main("report first tuned --out page".split())
assert Path("page/report.html").is_file() and Path("page/comparison.csv").is_file()
print("The program ran to its end.")
