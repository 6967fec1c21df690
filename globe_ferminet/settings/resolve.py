"""Settles a job's settings, in layers: schema, preset, an earlier run, and what the user set."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.states.active_space import NO_SPACE
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.settings.config import Request
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import (
    ERROR_KEYS,
    Settings,
    SystemSettings,
    flat_settings,
    is_constant,
    with_values,
)
from globe_ferminet.settings.limits import NETWORK_LIMITS, TRAINER_LIMITS, refuse_unsupported
from globe_ferminet.settings.preset_choice import (
    Earlier,
    preset_values,
    recipe_hamiltonian,
    sizes_for,
)
from globe_ferminet.settings.presets import RECIPE, SIZED_KEYS

_log = logging.getLogger(__name__)
_MODEL = ("network.", "system.")  # what fine-tuning takes from its source
_OF_ONE_START = ("log.save_path", "distributed.")  # what no later start inherits
_LENGTHS = ("minutes", "optim.seconds", "optim.iterations", "evaluate.steps", *ERROR_KEYS)
_FERMINETS_DEFAULTS = {"pretrain.basis": "ccpvdz"}  # where they differ from ours
_SAMPLING = (
    "batch_size", "molecules_per_step", "precision", "mcmc.", "evaluate.", "distributed.",
    "debug.seed", "debug.deterministic", "optim.laplacian", "optim.max_vmap_batch_size",
    "system.pp.points", "system.pp.spheres", "observables.",
)  # fmt: skip


class Resolved(NamedTuple):
    settings: Settings
    preset: str


def checked_request(request: Request) -> Settings:
    """Refuses bad values. Only the result's paths and `distributed` keys are final."""
    refuse_unsupported(request.given, NETWORK_LIMITS | TRAINER_LIMITS)
    return with_values(Settings(), {**request.suggested, **request.given})


def resolve(
    request: Request, molecules: Sequence[Molecule], earlier: Earlier | None = None
) -> Resolved:
    """The job's settings. Given keys keep their values; `open_job` refuses those that conflict."""
    checked_request(request)
    given = {k: v for k, v in request.given.items() if v is not None or k == "system.pp.symbols"}
    stored = _stored_layer(earlier, request, given) if earlier else {}
    values = flat_settings(Settings()) | dict(request.suggested)
    hamiltonian = _hamiltonian(request, molecules, values | stored | given, earlier)
    system = with_values(SystemSettings(), values | stored | given | hamiltonian, "system.")
    molecules = under_hamiltonian(system, molecules)

    preset, late_values = preset_values(request.preset, system, molecules, earlier, stored | given)
    values |= late_values
    sizes = sizes_for(molecules, with_values(Settings(), values | stored | given))
    values |= {key: sizes[key] for key in SIZED_KEYS if values[key] is None}
    settings = with_values(Settings(), values | stored | given | hamiltonian)
    _refuse_conflicts(settings)
    family = settings.network.family
    family.refuse_unfit(settings.system, molecules)
    if not (earlier and earlier.resumed and _began_with(earlier.settings, settings)):
        refuse_unread_keys(given, [settings.network])
    keeps_states = earlier and (earlier.resumed or settings.optim.optimizer == "none")
    if not (request.preset or request.states_of_one_spin or keeps_states):
        _refuse_states_of_every_spin(settings, molecules)

    if earlier and earlier.resumed:
        _log_kept(settings, with_values(Settings(), values), stored.keys() - given.keys())
    if earlier and earlier.is_pretrained:
        _log_unused(given, ["pretrain.iterations"], "the parameters are trained already")
        settings = with_values(settings, {"pretrain.iterations": 0})
    if settings.minutes:
        _log_unused(given, ["optim.iterations", "evaluate.steps"], "the clock sets the steps")
    return Resolved(with_values(settings, family.fixed_values), preset)


def resolve_evaluation(stored: Settings, given: Mapping[str, Any]) -> Settings:
    """The settings of a measurement with a run's fixed parameters."""
    values = flat_settings(stored)
    for key in given:
        if key not in values or not key.startswith(_SAMPLING):
            raise InputError(f"An evaluation cannot set {key}. It takes {', '.join(_SAMPLING)}.")
    # The training's seed would repeat its evaluation, and its nodes may be gone.
    kept = {k: v for k, v in values.items() if not k.startswith(("debug.", "distributed."))}
    settings = with_values(Settings(), kept | dict(given))
    _refuse_sampling_conflicts(settings)
    return settings


def sampling_values(settings: Settings) -> dict[str, Any]:
    """The keys on which a measurement at fixed parameters depends."""
    return {k: v for k, v in flat_settings(settings).items() if k.startswith(_SAMPLING)}


def _stored_layer(earlier: Earlier, request: Request, given: Mapping[str, Any]) -> dict[str, Any]:
    values = flat_settings(earlier.settings)
    model = {key: value for key, value in values.items() if key.startswith(_MODEL)}
    if not earlier.resumed:
        trains = given.get("optim.optimizer") != "none"
        return model | dict.fromkeys(earlier.settings.network.family.additions * trains, True)
    if request.preset not in ("", RECIPE, earlier.preset):
        # Naming another preset sets its keys, but for the sizes that it leaves open.
        sizes = {key: values[key] for key in SIZED_KEYS if request.suggested.get(key) is None}
        form = {key: value for key, value in model.items() if is_constant(key)}
        return sizes | (model if earlier.settings.log.restore_path else form)
    values = {key: value for key, value in values.items() if not key.startswith(_OF_ONE_START)}
    if any(given.get(key) for key in _LENGTHS):  # the run's clock would overrule them
        values |= {"minutes": 0, "optim.seconds": 0}
    if given.get("minutes"):
        values |= dict.fromkeys(ERROR_KEYS, 0)
    if values["optim.optimizer"] == "none":  # that start only measured
        del values["optim.optimizer"]
    return values


def _hamiltonian(
    request: Request,
    molecules: Sequence[Molecule],
    values: Mapping[str, Any],
    earlier: Earlier | None,
) -> dict[str, Any]:
    """The keys for pseudopotentials that the molecules or the default recipe choose."""
    brought = {symbol for molecule in molecules for symbol in molecule.pseudopotentials}
    # FermiNet's own configs always hold system.use_pp, so there False does not overrule PySCF.
    if values["system.use_pp"] or (request.preset and "system.use_pp" in request.given):
        return {}
    listed = request.given.get("system.pp.symbols")
    if brought:
        return {"system.use_pp": True, "system.pp.symbols": listed or brought}
    if listed and request.preset == RECIPE and not earlier:
        return {"system.use_pp": True}
    if listed and request.preset and not (earlier and earlier.resumed):
        raise InputError(
            "system.pp.symbols is set, but this job keeps all electrons. Set system.use_pp=True "
            "as well, or leave the symbols out."
        )
    return recipe_hamiltonian(molecules) if request.preset == RECIPE and not earlier else {}


def refuse_unread_keys(given: Mapping[str, Any], networks: Sequence[NetworkSettings]) -> None:
    """Refuses a key that none of the networks reads. A config file may hold its default."""
    defaults = flat_settings(Settings())
    for key, value in flat_settings(with_values(Settings(), given)).items():
        if any(network.reads(key) for network in networks):
            continue
        harmless = (
            defaults[key],
            _FERMINETS_DEFAULTS.get(key),
            networks[0].family.fixed_values.get(key),
        )
        if value not in harmless:
            names = " or ".join(network.network_type for network in networks)
            raise InputError(
                f"{key} is {value!r}, but it belongs to another network than {names}. Leave it "
                f"out, set it to {defaults[key]!r}, or choose another network.network_type."
            )


def _began_with(stored: Settings, settings: Settings) -> bool:
    """Whether the keys that the network does not read are as they were when the run began."""
    before, now = flat_settings(stored), flat_settings(settings)
    unread = [key for key in now if not settings.network.reads(key)]
    return all(before[k] == now[k] for k in unread if k not in settings.network.family.fixed_values)


def _refuse_states_of_every_spin(settings: Settings, molecules: Sequence[Molecule]) -> None:
    """FermiNet's `system.states` counts those of higher spin too, unless it penalises them."""
    count = settings.system.count
    # Where all electrons have one spin, there is no state of higher spin.
    paired = [molecule for molecule in molecules if min(molecule.electrons)]
    if count > 1 and paired and not settings.optim.spin_energy:
        multiplicity = abs(paired[0].spin) + 1
        raise InputError(
            f"In FermiNet, system.states={count} counts the states of {paired[0].name!r} with "
            f"multiplicity {multiplicity}, {multiplicity + 2} and so on, but this trainer finds "
            f"only those with {multiplicity}. If you want those, say so as in FermiNet, with "
            "optim.spin_energy above 0, such as 0.1. Train each higher spin in a run of its own, "
            "or all together with FermiNet's own networks and trainer."
        )


def _refuse_conflicts(settings: Settings) -> None:
    if settings.system.count > 1 and settings.system.given_space == NO_SPACE:
        raise InputError("Excited states need an active space. Set system.active_space=auto.")
    if settings.system.count > settings.molecules_per_step:
        raise InputError(
            f"A step takes all {settings.system.count} states of a molecule. Raise "
            "molecules_per_step to that, or ask for fewer states."
        )
    _refuse_sampling_conflicts(settings)
    if settings.minutes and (settings.evaluate.targets or settings.optim.seconds):
        raise InputError(
            "minutes cannot be combined with optim.seconds, or with an error to reach such as "
            "evaluate.error. Set those to 0. `evaluate --error` can refine the result afterwards."
        )


def _refuse_sampling_conflicts(settings: Settings) -> None:
    for field in settings.evaluate.targets.keys() - {"error"}:
        if (name := field.removesuffix("_error")) not in settings.observables.chosen:
            raise InputError(
                f"evaluate.{field} is set, but `{name}` is not among the observables. Set "
                f"observables.{name}=True, or that error to 0."
            )
    mcmc = settings.mcmc
    if mcmc.scale_by_nuclear_distance and (mcmc.blocks > 1 or mcmc.local_scaling):
        raise InputError(
            "mcmc.scale_by_nuclear_distance cannot be combined with blocks or local scaling. "
            "Set mcmc.blocks=1 and mcmc.local_scaling=0."
        )


def _log_kept(settings: Settings, fresh: Settings, inherited: set[str]) -> None:
    now, otherwise = flat_settings(settings), flat_settings(fresh)
    if kept := [f"{key}={now[key]}" for key in sorted(inherited) if now[key] != otherwise[key]]:
        _log.info("Keeping the run's own %s.", ", ".join(kept))


def _log_unused(given: Mapping[str, Any], keys: Sequence[str], reason: str) -> None:
    if unused := [key for key in keys if given.get(key)]:
        _log.info("Not using %s: %s.", " or ".join(unused), reason)
