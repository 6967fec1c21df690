"""Which preset and network a job gets, and the values that follow from its molecules."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from globe_ferminet.chemistry.elements import ELEMENTS
from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule, with_pseudopotentials
from globe_ferminet.mean_field.problem import needs_reference
from globe_ferminet.networks.globe.family import GlobeFamily
from globe_ferminet.networks.guided.family import GUIDED, GuidedFamily
from globe_ferminet.settings.hamiltonian import has_valence_shell
from globe_ferminet.settings.keys import Settings, SystemSettings, flat_settings
from globe_ferminet.settings.presets import FEW_ELECTRONS, GUIDED_FINE_TUNING, PRESETS, RECIPE

_log = logging.getLogger(__name__)
_BORON, _NEON = 5, 10
_HEAVY = [element.symbol for number, element in ELEMENTS.items() if number >= _BORON]
_STEP_LENGTHS = ("optim.lr.", "optim.spring.", "optim.clip_local_energy", "optim.cool_down")


class Earlier(NamedTuple):
    """The stored run that a job resumes or fine-tunes."""

    settings: Settings
    preset: str
    resumed: bool

    @property
    def is_pretrained(self) -> bool:
        """Whether the parameters need no pretraining. A resumed run ends any that it began."""
        began_trained = self.settings.log.restore_path and not self.settings.pretrain.iterations
        return bool(began_trained) or not self.resumed


def preset_values(
    preset: str,
    system: SystemSettings,
    molecules: Sequence[Molecule],
    earlier: Earlier | None,
    chosen: Mapping[str, Any],
) -> tuple[str, dict[str, Any]]:
    """The preset's name, and the values that it has only once the job is known.

    `chosen` are the user's and the earlier run's values, which overrule these.
    """
    named = chosen.get("network.network_type") or needs_reference(system, molecules) * GUIDED
    values: dict[str, Any] = {}
    if preset == RECIPE:
        preset = _recipe_preset(molecules, earlier, named, chosen)
        values |= PRESETS[preset]
    elif named == GUIDED and preset in ("quick", "small"):  # their steps are too long for it
        values |= {k: v for k, v in PRESETS["guided"].items() if k.startswith(_STEP_LENGTHS)}
    if (
        named == GUIDED
        and preset in ("guided", "quick", "small")
        and earlier
        and earlier.is_pretrained
    ):
        values |= GUIDED_FINE_TUNING
    return preset, values | ({"network.network_type": named} if named else {})


def _recipe_preset(
    molecules: Sequence[Molecule], earlier: Earlier | None, named: str, chosen: Mapping[str, Any]
) -> str:
    """The default recipe's preset. If no network is named, a key of one family chooses it."""
    if earlier and earlier.resumed and earlier.preset in PRESETS:
        return earlier.preset
    keys = [
        key
        for key in flat_settings(Settings())
        if key.startswith(("network.", "pretrain.")) and key in chosen
    ]
    if named == GUIDED or (not named and any(k.startswith(GuidedFamily.own_keys) for k in keys)):
        return "guided"
    if earlier and earlier.preset in ("standard", "paper"):
        return "standard"  # the small preset's steps are too long for a larger network
    if all(molecule.numbers.max() < _BORON for molecule in molecules):
        few = all(sum(m.electrons) <= FEW_ELECTRONS and not m.pseudopotentials for m in molecules)
        return "small" if few else "standard"
    is_open = not (named or any(key.startswith(GlobeFamily.own_keys) for key in keys))
    return "guided" if is_open and all(map(_has_good_reference, molecules)) else "standard"


def recipe_hamiltonian(molecules: Sequence[Molecule]) -> dict[str, Any]:
    """The default recipe's keys for ccECP, which it puts on every element from boron on.

    The elements of an ion such as C5+ or Na+, which has nothing outside the cores, keep theirs in
    the whole job, so that its energies can be subtracted.
    """
    ions = [molecule for molecule in molecules if _is_stripped(molecule)]
    heavy = [symbol for symbol in _HEAVY if not any(symbol in ion.symbols for ion in ions)]
    if ions:
        _log.info("%s has no valence shell, so its elements keep all electrons.", ions[0].name)
    if not any(symbol in heavy for molecule in molecules for symbol in molecule.symbols):
        return {}
    return {"system.use_pp": True, "system.pp.symbols": heavy}


def _has_good_reference(molecule: Molecule) -> bool:
    """False where the basis is too coarse: for a core beyond neon, or an ion such as C5+."""
    heavy_core = ((molecule.core_electrons == 0) & (molecule.numbers > _NEON)).any()
    return not (heavy_core or _is_stripped(molecule))


def _is_stripped(molecule: Molecule) -> bool:
    """Whether the recipe's pseudopotentials would leave it no valence shell."""
    return not has_valence_shell(with_pseudopotentials(molecule, _HEAVY))


def sizes_for(molecules: Sequence[Molecule], settings: Settings) -> dict[str, int]:
    """The values of SIZED_KEYS, for molecules that already have their pseudopotentials."""
    electrons = max(sum(molecule.electrons) for molecule in molecules)
    together = math.sqrt(min(len(molecules) * settings.system.count, settings.molecules_per_step))
    # On four points, a p projector's noise is several times that of the wave function.
    p_projectors = any((molecule.core_electrons > 2).any() for molecule in molecules)
    width = 32 if electrons <= FEW_ELECTRONS else 64 if electrons <= 20 else 128
    if settings.network.network_type == GUIDED:
        # It has no orbitals to learn, and its molecules share nearly all that it does learn.
        width, together = 32 if electrons <= 8 else 3 * width // 4, math.sqrt(together)
    return {
        "batch_size": 16 * round(16 * together),
        "network.moon.width": width,
        "optim.iterations": round(750 * electrons * together),
        "pretrain.batch_size": 16 * round(3 * together),
        "pretrain.iterations": round((400 + 100 * electrons) * together),
        "system.pp.points": 6 if p_projectors else 4,
    }


def too_small(settings: Settings, molecules: Sequence[Molecule]) -> str:
    """The warning for a new network of the `quick` preset's size, if it has too many electrons."""
    hardest = max(molecules, key=lambda molecule: sum(molecule.electrons))
    wide = settings.network.moon.width > PRESETS["quick"]["network.moon.width"]
    if wide or settings.network.network_type == GUIDED or sum(hardest.electrons) <= FEW_ELECTRONS:
        return ""
    return (
        f"{readable_name(hardest)} has {sum(hardest.electrons)} electrons, and a network of the "
        f"quick preset's size is accurate only up to {FEW_ELECTRONS}; for chemistry, give the "
        "geometry files to `train` without --config or a width"
    )
