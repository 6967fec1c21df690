"""The runs behind each claim, in an order in which each finds the weights that it starts from."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

import globe_ferminet as gf
from globe_ferminet.chemistry.geometries import diatomic, distant_pair, hydrogen_chain
from globe_ferminet.storage.folder import RESULTS, STEP_ENERGIES

CONFIGS = Path(__file__).parents[2] / "configs"
NETWORKS = ("globe_moon", "globe_ferminet")
FRAGMENTS = [diatomic("Li", "H", 3.015, "LiH"), hydrogen_chain(2, 3.0)]
# The paper's claims are tested on its ansatz, without what joint.py adds to the preset.
BARE_QUICK = {
    "batch_size": 240,
    "network.cores.exact_cusp": False,
    "optim.cool_down": 0.0,
    "evaluate.steps": 1600,
}
SHORT = {"optim.iterations": 1600, "evaluate.steps": 600}
# Short last steps average out the noise that few walkers leave in the weights.
COOL_DOWN = {"optim.lr.rate": 0.002, "optim.lr.delay": 200.0}
H10 = hydrogen_chain(10, 1.8)


class Job(NamedTuple):
    config: str
    values: dict[str, Any] = {}
    init: str = ""  # the job whose weights it starts from
    continues: str = ""  # or the one whose folder it resumes, in a copy

    def run(self, folder: Path, name: str) -> None:
        if self.continues and not (folder / name).exists():
            unfinished = folder / f"{name}.partial"
            results = shutil.ignore_patterns(RESULTS, STEP_ENERGIES)
            shutil.copytree(folder / self.continues, unfinished, ignore=results, dirs_exist_ok=True)
            unfinished.rename(folder / name)
        own = (CONFIGS / self.config.partition(":")[0]).exists()
        gf.tune_process()
        gf.train(
            out=folder / name,
            config=str(CONFIGS / self.config) if own else self.config,
            overrides={"debug.seed": 1}
            | (BARE_QUICK if self.config == "joint.py" else {})
            | self.values,
            init=folder / self.init if self.init else None,
        )


JOBS = {
    **{f"hydrogen/{n}": Job("hydrogen.py", {"network.network_type": n}) for n in NETWORKS},
    "hydrogen/standard": Job("joint.py:standard", {"system.molecules": [H10], "minutes": 40}),
    "size_consistency/globe_moon": Job("size_consistency.py", init="hydrogen/globe_moon"),
    # Few steps resolve a defect of its size.
    "size_consistency/globe_ferminet": Job(
        "size_consistency.py", {"evaluate.steps": 50}, init="hydrogen/globe_ferminet"
    ),
    "size_consistency/standard": Job(
        "joint.py:standard",
        {
            "system.molecules": [distant_pair(H10)],
            "optim.iterations": 0,
            "mcmc.burn_in": 60,
            "evaluate.steps": 200,
            "evaluate.error": 7e-4,
        },
        init="hydrogen/standard",
    ),
    "size_consistency/fragments": Job(
        "joint.py", {"system.molecules": FRAGMENTS, "batch_size": 160, "optim.iterations": 800}
    ),
    "size_consistency/fragment_pairs": Job(
        "joint.py",
        {"system.molecules": [*map(distant_pair, FRAGMENTS)], "optim.iterations": 0},
        init="size_consistency/fragments",
    ),
    **{f"extensivity/{n}": Job("extensivity.py", init=f"hydrogen/{n}") for n in NETWORKS},
    "transfer/h6": Job("h6.py"),
    "transfer/from_h6": Job("h6_to_h10.py", init="transfer/h6"),
    "transfer/from_hartree_fock": Job("h6_to_h10.py", {"log.restore_path": ""}),
    "dissimilar/plain_short": Job("dissimilar.py", SHORT | {"optim.rescale_gradients": False}),
    "dissimilar/rescaled_short": Job("dissimilar.py", SHORT),
    "dissimilar/rescaled": Job("dissimilar.py", continues="dissimilar/rescaled_short"),
    "dissimilar/cooled": Job(
        "dissimilar.py", COOL_DOWN | {"optim.iterations": 600}, init="dissimilar/rescaled"
    ),
    **{
        f"dissimilar/standard_{seed}": Job(
            "dissimilar.py:standard", {"minutes": 75, "debug.seed": seed}
        )
        for seed in (1, 2)
    },
}
