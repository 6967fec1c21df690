"""Warns, before the work, of jobs whose results will be poor."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.neighbours import deformation
from globe_ferminet.chemistry.orbitals import fragments
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.settings.config import PRESETS
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage.folder import Manifest

_log = logging.getLogger(__name__)
_QUICK_ELECTRONS = 4  # up to LiH and Be
_CARBON = 6
_NEIGHBOURHOOD, _CLOUD, _SAME_SHAPE = 0.25, 0.12, 1e-3  # of `deformation`


def warn_if_too_small(settings: Settings, molecules: Sequence[Molecule]) -> None:
    """For a new model with no more than the `quick` preset's network."""
    if settings.network.moon.width > PRESETS["quick"]["network.moon.width"]:
        return
    hardest = max(molecules, key=lambda molecule: sum(molecule.electrons))
    if sum(hardest.electrons) <= _QUICK_ELECTRONS:
        return
    bare = any(m.numbers.max() >= _CARBON and not m.pseudopotentials for m in molecules)
    _log.warning(
        "%s has %d electrons, and a network of the quick preset's size is accurate only up to %d. "
        "For chemistry, use --config joint.py:standard%s, with --minutes 20 or more.",
        *(readable_name(hardest), sum(hardest.electrons), _QUICK_ELECTRONS),
        " --config.system.use_pp=True" * bare,
    )


def doubts_about_coverage(manifest: Manifest, molecule: Molecule) -> list[str]:
    """Users know what their own models have trained on, but not what a shipped one has."""
    if not manifest.shipped:
        return []
    nearest = min(deformation(known, molecule) for known in manifest.molecules)
    if nearest < _NEIGHBOURHOOD:
        return []
    unseen = "near this geometry" if nearest < math.inf else "on this formula, charge and spin"
    return [
        f"{manifest.shipped} has not trained {unseen}, so its energy may be far too high until "
        "`train --init` has fine-tuned it"
    ]


def warn_of_coverage(manifest: Manifest, molecules: Sequence[Molecule]) -> None:
    by_doubt = defaultdict(list)
    for molecule in molecules:
        for doubt in doubts_about_coverage(manifest, molecule):
            by_doubt[doubt].append(molecule)
    for doubt, (first, *others) in by_doubt.items():
        more = f" and {len(others)} more" if others else ""
        _log.warning("%s%s: %s.", readable_name(first), more, doubt)


def doubts_about_forces(manifest: Manifest, molecule: Molecule) -> list[str]:
    """Only neighbouring geometries teach Globe a slope."""
    if manifest.anchor:
        trained = deformation(manifest.anchor.centre, molecule) < _CLOUD
    else:
        near = [m for m in manifest.molecules if deformation(m, molecule) < _NEIGHBOURHOOD]
        trained = any(deformation(near[0], other) > _SAME_SHAPE for other in near[1:])
    if trained or len(molecule.symbols) == 1:
        return []
    return [
        "the model has not trained around this geometry, so its forces may be wrong beyond their "
        "error; train on geometries to both sides of it"
    ]


def warn_of_distant_fragments(structures: Sequence[Structure]) -> None:
    if apart := [s.molecule for s in structures if len(set(fragments(s.coords))) > 1]:
        _log.warning(
            "%s distant fragments. The model is not exactly size consistent: train on the "
            "whole, or add the energies of the fragments alone.",
            readable_name(apart[0]) + (f" and {len(apart) - 1} more have" if apart[1:] else " has"),
        )
