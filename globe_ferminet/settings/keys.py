"""The config as frozen dataclasses. Their fields are the config's keys."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal

from globe_ferminet.constraints import Count, NonNegative, Range, Symbols, checked
from globe_ferminet.errors import InputError
from globe_ferminet.hamiltonian.local_energy import Laplacian
from globe_ferminet.hamiltonian.pseudopotential import QuadratureSettings
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.optimisers.choice import UpdateSettings
from globe_ferminet.parallel.hosts import DistributedSettings
from globe_ferminet.pretraining.fit import PretrainSettings
from globe_ferminet.sampling.bucket_programs import WalkerSettings
from globe_ferminet.sampling.moves import SamplerSettings


@dataclasses.dataclass(frozen=True)
class OptimSettings(UpdateSettings):
    seconds: NonNegative = 0.0
    laplacian: Laplacian = "forward"
    max_vmap_batch_size: Count = 0
    reset_if_nan: bool = False


@dataclasses.dataclass(frozen=True)
class PseudopotentialSettings(QuadratureSettings):
    type: Literal["ccecp"] = "ccecp"
    symbols: Symbols = None  # None takes every element from Li on
    basis: str = "ccecp-cc-pVDZ"


@dataclasses.dataclass(frozen=True)
class SystemSettings(StateSettings):
    use_pp: bool = False
    pp: PseudopotentialSettings = PseudopotentialSettings()


@dataclasses.dataclass(frozen=True)
class ObservableSettings:
    forces: bool = False
    dipole: bool = False
    s2: bool = False
    differences: bool = False
    density: bool = False

    @property
    def chosen(self) -> list[str]:
        return [name for name, wanted in dataclasses.asdict(self).items() if wanted]


def observable_keys(names: str | Iterable[str]) -> dict[str, bool]:
    """The config keys that choose exactly these. A string may list several, with commas."""
    known = [field.name for field in dataclasses.fields(ObservableSettings)]
    wanted = names.replace(",", " ").lower().split() if isinstance(names, str) else list(names)
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(f"There is no observable {unknown[0]!r}. Choose among {', '.join(known)}.")
    return {f"observables.{name}": name in wanted for name in known}


ERROR_UNITS = {"error": "hartree", "forces_error": "hartree/bohr", "dipole_error": "atomic units"}
ERROR_KEYS = tuple(f"evaluate.{name}" for name in ERROR_UNITS)


@dataclasses.dataclass(frozen=True)
class EvaluateSettings:
    steps: Annotated[int, Range(at_least=2)] = 1000
    # Sampling goes on after `steps` until each of these errors is reached. 0 asks for nothing.
    error: NonNegative = 0.0  # hartree
    forces_error: NonNegative = 0.0  # hartree per bohr
    dipole_error: NonNegative = 0.0  # atomic units

    @property
    def targets(self) -> dict[str, float]:
        """The errors to reach, by their names in results.json."""
        return {name: wanted for name in ERROR_UNITS if (wanted := getattr(self, name))}


@dataclasses.dataclass(frozen=True)
class LogSettings:
    save_path: str = ""
    restore_path: str = ""
    save_frequency: NonNegative = 1.0  # minutes
    stats_frequency: int = 1


@dataclasses.dataclass(frozen=True)
class DebugSettings:
    deterministic: bool = False
    seed: Count = 0  # 0 draws one, unless deterministic
    check_nan: bool = False


@dataclasses.dataclass(frozen=True)
class Settings:
    batch_size: Annotated[int, Range(at_least=2)] = 4096
    molecules_per_step: int = 16
    minutes: NonNegative = 0.0  # for the whole run, in place of its numbers of steps; 0 is off
    precision: Literal["float32", "float64"] = "float32"
    system: SystemSettings = SystemSettings()
    network: NetworkSettings = NetworkSettings()
    pretrain: PretrainSettings = PretrainSettings()
    optim: OptimSettings = OptimSettings()
    mcmc: SamplerSettings = SamplerSettings()
    evaluate: EvaluateSettings = EvaluateSettings()
    observables: ObservableSettings = ObservableSettings()
    log: LogSettings = LogSettings()
    debug: DebugSettings = DebugSettings()
    distributed: DistributedSettings = DistributedSettings()

    @property
    def planned_steps(self) -> int:
        """The number of training steps, or 0 if a clock ends the training."""
        return 0 if self.minutes or self.optim.seconds else self.optim.iterations

    @property
    def walkers(self) -> WalkerSettings:
        return WalkerSettings(
            self.mcmc, self.optim.laplacian, self.optim.max_vmap_batch_size, self.system.pp
        )


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def flat_settings(settings: Any, prefix: str = "") -> dict[str, Any]:
    return dict(flatten(dataclasses.asdict(settings), prefix))


def with_values(defaults: Any, values: Mapping[str, Any], prefix: str = "") -> Any:
    """A checked copy of a settings dataclass with those dotted keys that `values` has."""
    changes = {}
    for field in dataclasses.fields(defaults):
        key, default = prefix + field.name, getattr(defaults, field.name)
        if dataclasses.is_dataclass(default):
            changes[field.name] = with_values(default, values, f"{key}.")
        elif values.get(key) is not None or (key in values and field.type == Symbols):
            changes[field.name] = checked(key, values[key], field.type)
    return dataclasses.replace(defaults, **changes)


def differences(before: Any, after: Any, prefix: str) -> list[str]:
    old, new = flat_settings(before, prefix), flat_settings(after, prefix)
    return [
        f"{key} was {old[key]!r} and is now {new[key]!r}" for key in old if old[key] != new[key]
    ]


def is_constant(key: str) -> bool:
    """Whether it is one of the constants that a run stores beside its keys, and nobody sets."""
    return ".form." in key
