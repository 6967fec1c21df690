"""The run folder: what it holds, and whose it is."""

import contextlib
import dataclasses
import importlib.metadata
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, molecule_from_json
from globe_ferminet.chemistry.neighbours import like, same_species
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.settings.keys import Settings, flatten, with_values
from globe_ferminet.storage.checkpoints import Checkpoint, load_checkpoint
from globe_ferminet.storage.files import FORMAT_VERSION, read_json, write_json
from globe_ferminet.storage.shipped import locate, shipped_name

CONFIG, CHECKPOINTS, STATS, RESULTS = (
    "config.json",
    "checkpoints",
    "train_stats.csv",
    "results.json",
)
_LIBRARIES = [
    "globe-ferminet",
    "ferminet",
    "jax",
    "jaxlib",
    "kfac-jax",
    "folx",
    "optax",
    "pyscf",
    "numpy",
    "scipy",
]

FERMINET_CHECKPOINTS = "qmcjax_ckpt_*"


class Anchor(NamedTuple):
    """Of a relaxation."""

    start: Molecule  # it fixes the frame and the bonds
    centre: Molecule  # of the last cloud that the weights trained on


@dataclasses.dataclass(frozen=True)
class Manifest:
    settings: Settings
    molecules: list[Molecule]
    elements: list[str]  # that the weights have been trained on
    first_format: int = FORMAT_VERSION  # in which the run began
    anchor: Anchor | None = None
    shipped: str = ""  # `pretrained:NAME`; not stored

    def structure(self, molecule: Molecule) -> Structure:
        """With the frame and the orbitals that this model expects."""
        if not (self.anchor and same_species(self.anchor.start, molecule)):
            return self.settings.network.structure(molecule)
        start = self.settings.network.structure(self.anchor.start)
        centre = start.frame.apply(np.array(self.anchor.centre.coords))[start.order]
        return like(start.moved_to(centre), molecule)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[library] = importlib.metadata.version(library)
    record = {
        "config": dataclasses.asdict(manifest.settings),
        "molecules": [molecule.to_json() for molecule in manifest.molecules],
        "elements": manifest.elements,
        "first_format": manifest.first_format,
    }
    if manifest.anchor:
        record["anchor"] = {key: one.to_json() for key, one in manifest.anchor._asdict().items()}
    write_json(folder / CONFIG, record)
    write_json(folder / "versions.json", {"versions": versions})


def is_ours(folder: Path) -> bool:
    """A user's own config.json, beside a run of FermiNet's, does not count."""
    return (folder / CONFIG).is_file() and any(
        (folder / name).exists() for name in (CHECKPOINTS, "versions.json")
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
        settings = with_values(Settings(), dict(flatten(record["config"])))
        anchor = {key: molecule_from_json(one) for key, one in record.get("anchor", {}).items()}
        return Manifest(
            settings,
            [*map(molecule_from_json, record["molecules"])],
            record["elements"],
            record.get("first_format", record["format"]),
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
    """What there is to resume. Refuses a folder in which a new run would overwrite something."""
    if (folder / CONFIG).exists():
        manifest = read_manifest(folder)
        if checkpoint := load_checkpoint(folder / CHECKPOINTS):
            return manifest, checkpoint
    for name in (STATS, RESULTS, f"{CHECKPOINTS}/*.npz", FERMINET_CHECKPOINTS):
        if any(folder.glob(name)):
            raise InputError(
                f"{folder} holds {name} but no run that can be resumed. Choose another folder, "
                "with --out or log.save_path."
            )
    return None


def refuse_other_molecules(
    folder: Path, before: Sequence[Molecule], after: Sequence[Molecule]
) -> None:
    problems = [f"it has {len(before)} molecules, not {len(after)}"] * (len(before) != len(after))
    for old, new in zip(before, after, strict=False):
        fields = [
            f for f in ("name", "symbols", "charge", "spin") if getattr(old, f) != getattr(new, f)
        ]
        if fields:
            was, now = getattr(old, fields[0]), getattr(new, fields[0])
            problems.append(f"{old.name!r} had {fields[0]} {was!r} and now has {now!r}")
        elif not same_system(old, new):
            problems.append(f"the coordinates of {old.name!r} have changed")
    if problems:
        raise InputError(
            f"{folder} was started on other molecules: {'; '.join(problems[:3])}. Choose another "
            "folder with --out, and add --init to start from this run's weights."
        )


def same_system(a: Molecule, b: Molecule) -> bool:
    if (a.symbols, a.charge, a.spin) != (b.symbols, b.charge, b.spin):
        return False
    return all(
        abs(x - y) < 1e-9
        for p, q in zip(a.coords, b.coords, strict=True)
        for x, y in zip(p, q, strict=True)
    )
