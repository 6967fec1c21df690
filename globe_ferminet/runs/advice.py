"""Warnings that follow from a job alone. They are logged before the work, and stored after it."""

import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.neighbours import deformation
from globe_ferminet.chemistry.orbitals import fragments
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import Doubt
from globe_ferminet.mean_field.casscf import Casscf
from globe_ferminet.mean_field.continuity import jumps_between
from globe_ferminet.mean_field.guided_structure import GuidedStructure
from globe_ferminet.settings.keys import Settings
from globe_ferminet.settings.presets import FEW_ELECTRONS, PRESETS
from globe_ferminet.storage.folder import Manifest

_log = logging.getLogger(__name__)
_NEIGHBOURHOOD, _CLOUD, _SAME_SHAPE = 0.25, 0.12, 1e-3  # of `deformation`
_PARTED_SPINS = 0.3  # of S²
_CLOSE_STATES = 0.0075  # hartree, or 0.2 eV


def too_small(settings: Settings, molecules: Sequence[Molecule]) -> str:
    """The warning for a new network of the `quick` preset's size, if it has too many electrons."""
    hardest = max(molecules, key=lambda molecule: sum(molecule.electrons))
    wide = settings.network.moon.width > PRESETS["quick"]["network.moon.width"]
    if wide or settings.network.is_guided or sum(hardest.electrons) <= FEW_ELECTRONS:
        return ""
    return (
        f"{readable_name(hardest)} has {sum(hardest.electrons)} electrons, and a network of the "
        f"quick preset's size is accurate only up to {FEW_ELECTRONS}; for chemistry, give the "
        "geometry files to `train` without --config or a width"
    )


def force_warnings(manifest: Manifest, molecule: Molecule) -> list[str]:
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


def fragment_warnings(settings: Settings, molecule: Molecule) -> list[str]:
    """A warning of distant fragments. With two options, a molecule beside lone atoms adds up."""
    sizes = np.unique(fragments(np.array(molecule.coords)), return_counts=True)[1]
    additive = settings.network.fragment_frame and settings.network.determinant_spread < 1
    if (
        settings.network.is_guided
        or len(sizes) == 1
        or (additive and np.count_nonzero(sizes > 1) <= 1)
    ):
        return []
    return [
        "it has distant fragments, and the model is not exactly size consistent; train on the "
        "whole, or add the energies of the fragments alone"
    ]


def mean_field_warnings(structure: Structure) -> list[str]:
    if not isinstance(structure, GuidedStructure):
        return []
    found, count = structure.solution, structure.states.count
    last = structure.molecule.state == count - 1 > 0
    if last and isinstance(found, Casscf) and found.margin < _CLOSE_STATES:
        return [
            f"NEVPT2 puts another state only {1e3 * found.margin:.0f} mHa higher, which is within "
            "its error; train more --states to see which is the lower"
        ]
    # Distant fragments may keep their own spins, since their coupling costs nothing.
    if len({*fragments(structure.coords)}) > 1 or (excess := structure.spin_excess) < _PARTED_SPINS:
        return []
    return [
        Doubt(
            f"the mean field's S² is {excess:.1f} too high, so states of higher spin are mixed in; "
            "give a system.active_space, or compare with network.network_type=globe_moon"
        )
    ]


def curve_warnings(before: Structure, structure: Structure) -> list[str]:
    if not (isinstance(before, GuidedStructure) and isinstance(structure, GuidedStructure)):
        return []
    if not jumps_between(before, structure):
        return []
    return [
        f"its mean field is another solution than that of {readable_name(before.molecule)}, so "
        "the curve may have a kink or a step between them; compare with "
        "network.network_type=globe_moon"
    ]


def warn_of_distant_fragments(settings: Settings, molecules: Sequence[Molecule]) -> None:
    affected = defaultdict(list)
    for molecule in molecules:
        for warning in fragment_warnings(settings, molecule):
            affected[warning].append(molecule)
    for warning, (first, *others) in affected.items():
        more = f" and {len(others)} more" if others else ""
        _log.warning("%s%s: %s.", readable_name(first), more, warning)
