"""The config as frozen dataclasses. Their fields are the config's keys."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

from globe_ferminet.errors import InputError
from globe_ferminet.networks.registry import NetworkOptions
from globe_ferminet.vmc.engine import EngineOptions
from globe_ferminet.vmc.local_energy import LAPLACIANS
from globe_ferminet.vmc.pretraining import PretrainOptions
from globe_ferminet.vmc.sampling import SamplerOptions
from globe_ferminet.vmc.step import DEFAULT_RATES, OptimiserOptions


@dataclasses.dataclass(frozen=True)
class OptimSettings(OptimiserOptions):
    iterations: int = 1000
    seconds: float = 0.0
    laplacian: str = "forward"
    max_vmap_batch_size: int = 0
    reset_if_nan: bool = False


@dataclasses.dataclass(frozen=True)
class EvaluateSettings:
    steps: int = 1000


@dataclasses.dataclass(frozen=True)
class LogSettings:
    save_path: str = ""
    restore_path: str = ""
    save_frequency: float = 1.0  # minutes
    stats_frequency: int = 1


@dataclasses.dataclass(frozen=True)
class DebugSettings:
    deterministic: bool = False
    seed: int = 0  # 0 draws one, unless deterministic
    check_nan: bool = False


@dataclasses.dataclass(frozen=True)
class DistributedSettings:
    enabled: bool = False
    coordinator: str = ""  # empty lets JAX read all three from the cluster's environment
    processes: int = 1
    process_id: int = 0


@dataclasses.dataclass(frozen=True)
class Settings:
    batch_size: int = 4096
    molecules_per_step: int = 16
    precision: str = "float32"
    network: NetworkOptions = NetworkOptions()
    pretrain: PretrainOptions = PretrainOptions()
    optim: OptimSettings = OptimSettings()
    mcmc: SamplerOptions = SamplerOptions()
    evaluate: EvaluateSettings = EvaluateSettings()
    log: LogSettings = LogSettings()
    debug: DebugSettings = DebugSettings()
    distributed: DistributedSettings = DistributedSettings()

    @property
    def engine(self) -> EngineOptions:
        return EngineOptions(self.mcmc, self.optim.laplacian, self.optim.max_vmap_batch_size)


_CHOICES = {
    "precision": ("float32", "float64"),
    "optim.optimizer": tuple(DEFAULT_RATES),
    "optim.laplacian": LAPLACIANS,
}
_MINIMUM = {"batch_size": 2, "evaluate.steps": 2} | dict.fromkeys(
    [
        "pretrain.iterations",
        "pretrain.batch_size",
        "pretrain.regulariser",
        "pretrain.cool_down",
        "pretrain.lr.decay",
        "optim.iterations",
        "optim.seconds",
        "optim.max_vmap_batch_size",
        "optim.clip_local_energy",
        "optim.lr.rate",
        "optim.lr.decay",
        "optim.spring.max_spread",
        "optim.spring.momentum",
        "optim.adam.b1",
        "optim.adam.eps",
        "optim.adam.eps_root",
        "optim.kfac.cov_ema_decay",
        "mcmc.burn_in",
        "mcmc.steps",
        "mcmc.local_scaling",
        "log.save_frequency",
        "debug.seed",
        "distributed.process_id",
    ],
    0,
)
_BELOW_ONE = ("optim.spring.momentum", "optim.adam.b1", "optim.adam.b2", "optim.kfac.cov_ema_decay")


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
        elif values.get(key) is not None:
            changes[field.name] = _checked(key, values[key], default)
    return dataclasses.replace(defaults, **changes)


def _checked(key: str, value: Any, default: Any) -> Any:
    if isinstance(default, tuple):
        return _checked_layers(key, value)
    if isinstance(default, str):
        if key in _CHOICES and value not in _CHOICES[key]:
            raise InputError(f"{key} is {value!r}. Choose one of {', '.join(_CHOICES[key])}.")
        return str(value)
    if isinstance(default, bool):
        if value not in (True, False):
            raise InputError(f"{key} is {value!r}. It must be True or False.")
        return bool(value)
    whole = isinstance(default, int)
    usable = hasattr(value, "__float__") and math.isfinite(value) and not (whole and value % 1)
    if not (usable and (value >= _MINIMUM[key] if key in _MINIMUM else value > 0)):
        bound = f"of at least {_MINIMUM[key]}" if key in _MINIMUM else "above 0"
        raise InputError(f"{key} is {value!r}. It must be a {'whole ' * whole}number {bound}.")
    if key in _BELOW_ONE and value >= 1:
        raise InputError(f"{key} is {value!r}. It must be below 1.")
    return type(default)(value)


def _checked_layers(key: str, value: Any) -> tuple[tuple[int, int], ...]:
    try:
        layers = tuple((int(electron), int(pair)) for electron, pair in value)
    except (TypeError, ValueError):
        layers = ()
    if not layers or min(map(min, layers)) < 1:
        raise InputError(f"{key} is {value!r}. Give pairs of widths, such as ((64, 16), (64, 16)).")
    return layers


def differences(before: Any, after: Any, prefix: str) -> list[str]:
    old, new = flat_settings(before, prefix), flat_settings(after, prefix)
    return [
        f"{key} was {old[key]!r} and is now {new[key]!r}" for key in old if old[key] != new[key]
    ]
