"""The run folder: what it holds, and whose it is."""

import contextlib
import dataclasses
import importlib.metadata
import platform
from collections.abc import Sequence
from pathlib import Path

from globe_ferminet.chemistry.molecule import Molecule, molecule_from_json
from globe_ferminet.errors import InputError
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.settings.keys import Settings, flat_settings, flatten, with_values
from globe_ferminet.storage.checkpoints import Checkpoint, load_checkpoint
from globe_ferminet.storage.records import read_json, write_json
from globe_ferminet.storage.shipped import locate, shipped_name
from globe_ferminet.structures.neighbours import Anchor, same_system
from globe_ferminet.structures.structure import Structure

CONFIG, VERSIONS, CHECKPOINTS = "config.json", "versions.json", "checkpoints"
STATS, RESULTS, STEP_ENERGIES = "train_stats.csv", "results.json", "evaluation_steps.csv"
RELAXATION, GEOMETRY, COMPARISON = "relaxation.json", "relaxed.xyz", "comparison.json"
EVALUATIONS, SET_ASIDE, UNFINISHED = "evaluations", "set_aside", "unfinished_evaluation"
MEAN_FIELDS, CUBES, LOG = "mean_fields", "cubes", "run.log"
OUTCOME = (RESULTS, STEP_ENERGIES, RELAXATION, GEOMETRY)
_LIBRARIES = [
    "globe-ferminet",
    "ferminet",
    "jax",
    "jaxlib",
    "jax-cuda12-plugin",
    "jax-cuda13-plugin",
    "kfac-jax",
    "folx",
    "optax",
    "pyscf",
    "numpy",
    "scipy",
]

FERMINET_CHECKPOINTS = "qmcjax_ckpt_*"


@dataclasses.dataclass(frozen=True)
class Manifest:
    """What config.json says of a run."""

    settings: Settings
    molecules: list[Molecule]
    elements: list[str]  # that the parameters have been trained on
    preset: str = ""
    anchor: Anchor | None = None
    shipped: str = ""  # `pretrained:NAME`; not stored

    def network(self) -> TrainableAnsatz:
        family, system = self.settings.network.family, self.settings.system
        return family.network(self.molecules, system.use_pp, system.count)

    def structure(self, molecule: Molecule) -> Structure:
        """The molecule with the frame and the orbitals that this model expects."""
        return self.settings.network.family.structure(molecule, self.anchor)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[library] = importlib.metadata.version(library)
    record = {
        "config": dataclasses.asdict(manifest.settings),
        "molecules": [molecule.to_json() for molecule in manifest.molecules],
        "elements": manifest.elements,
        "preset": manifest.preset,
    }
    if manifest.anchor:
        record["anchor"] = {key: one.to_json() for key, one in manifest.anchor._asdict().items()}
    write_json(folder / CONFIG, record)
    write_json(folder / VERSIONS, {"versions": versions})


def is_ours(folder: Path) -> bool:
    """Whether our trainer has written to the folder. A user's own config.json does not count."""
    return (folder / CONFIG).is_file() and any(
        (folder / name).exists() for name in (CHECKPOINTS, VERSIONS)
    )


def is_ferminets(folder: Path) -> bool:
    """Whether FermiNet's own trainer has written to it."""
    return not is_ours(folder) and (
        any(folder.glob(FERMINET_CHECKPOINTS)) or (folder / STATS).exists()
    )


def read_manifest(run: Path) -> Manifest:
    folder = locate(run)
    if any(folder.glob(FERMINET_CHECKPOINTS)) and not is_ours(folder):
        raise InputError(
            f"{folder} was written by FermiNet's own trainer, whose checkpoints only it can read. "
            "Continue it with the `ferminet` command and the optimiser kfac, adam, lamb or none."
        )
    if not (folder / CONFIG).is_file():
        problem = f"has no {CONFIG}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {problem}, so it is not a run. Check the path.")
    record = read_json(folder / CONFIG)
    try:
        # No key may come from today's defaults: a new key needs its old value in `migrate`.
        values = dict(flatten(record["config"]))
        settings = with_values(Settings(), {key: values[key] for key in flat_settings(Settings())})
        anchor = {key: molecule_from_json(one) for key, one in record.get("anchor", {}).items()}
        return Manifest(
            settings,
            [*map(molecule_from_json, record["molecules"])],
            record["elements"],
            record["preset"],
            Anchor(**anchor) if anchor else None,
            shipped_name(run),
        )
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / CONFIG} is incomplete. Restore it, or use another folder."
        ) from None


def read_run(folder: Path) -> tuple[Manifest, Checkpoint]:
    manifest = read_manifest(folder)
    if checkpoint := load_checkpoint(locate(folder) / CHECKPOINTS):
        return manifest, checkpoint
    raise InputError(f"{folder} has no checkpoint. Train it first.")


def earlier_run(folder: Path) -> tuple[Manifest, Checkpoint] | None:
    """The run to resume. Refuses a folder in which a new run would overwrite something."""
    foreign = [STATS, *OUTCOME, f"{CHECKPOINTS}/*.npz", FERMINET_CHECKPOINTS]
    foreign.append(f"{UNFINISHED}/checkpoint_*.npz")
    if (folder / CONFIG).exists():
        manifest = read_manifest(folder)
        if checkpoint := load_checkpoint(folder / CHECKPOINTS):
            return manifest, checkpoint
    else:
        foreign.append(VERSIONS)
    for name in foreign:
        if any(folder.glob(name)):
            raise InputError(
                f"{folder} holds {name} but no run that can be resumed. Choose another folder, "
                "with --out or log.save_path."
            )
    return None


def refuse_other_molecules(
    folder: Path, before: Sequence[Molecule], after: Sequence[Molecule]
) -> None:
    """Molecules match by their atoms, positions, charge and spin. Names may differ."""
    problems = [f"it has {len(before)} molecules, not {len(after)}"] * (len(before) != len(after))
    for old, new in zip(before, after, strict=False):
        fields = [f for f in ("symbols", "charge", "spin") if getattr(old, f) != getattr(new, f)]
        if fields:
            was, now = getattr(old, fields[0]), getattr(new, fields[0])
            problems.append(f"{old.name!r} had {fields[0]} {was!r} and now has {now!r}")
        elif not same_system(old, new):
            problems.append(f"the coordinates of {old.name!r} have changed")
    if problems:
        raise InputError(
            f"{folder} was started on other molecules: {'; '.join(problems[:3])}. Choose another "
            "folder with --out, and add --init to start from this run's parameters."
        )
