"""Warns, before the work, of jobs whose energies will be poor."""

import logging
from collections.abc import Sequence

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.orbitals import fragments
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.settings.config import PRESETS
from globe_ferminet.settings.keys import Settings

_log = logging.getLogger(__name__)
_QUICK_ELECTRONS = 4  # up to LiH and Be
_CARBON = 6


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


def warn_of_distant_fragments(structures: Sequence[Structure]) -> None:
    if apart := [s.molecule for s in structures if len(set(fragments(s.coords))) > 1]:
        _log.warning(
            "%s distant fragments. The model is not exactly size consistent: train on the "
            "whole, or add the energies of the fragments alone.",
            readable_name(apart[0]) + (f" and {len(apart) - 1} more have" if apart[1:] else " has"),
        )
