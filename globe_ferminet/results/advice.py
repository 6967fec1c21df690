"""Warnings that follow from a job alone. They are logged before the work, and stored after it."""

import logging
from collections import defaultdict
from collections.abc import Sequence

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.structures.neighbours import deformation

_log = logging.getLogger(__name__)
_NEIGHBOURHOOD, _CLOUD, _SAME_SHAPE = 0.25, 0.12, 1e-3  # of `deformation`


def force_warnings(manifest: Manifest, molecule: Molecule) -> list[str]:
    """Warns unless the model trained on nearby geometries, which alone teach it the forces."""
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


def log_limits_of_the_network(settings: Settings, molecules: Sequence[Molecule]) -> None:
    affected = defaultdict(list)
    for molecule in molecules:
        for warning in settings.network.family.warnings(molecule):
            affected[warning].append(molecule)
    for warning, (first, *others) in affected.items():
        more = f" and {len(others)} more" if others else ""
        _log.warning("%s%s: %s.", readable_name(first), more, warning)
