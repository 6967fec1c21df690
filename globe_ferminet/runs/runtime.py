"""What every run starts with: its processes, its devices and its seed."""

import secrets

from globe_ferminet.parallel.devices import Devices
from globe_ferminet.parallel.gpu_check import require_installed_gpu
from globe_ferminet.parallel.hosts import join_hosts, largest_over_hosts
from globe_ferminet.parallel.tuning import tune_if_allowed
from globe_ferminet.settings.keys import Settings

_DETERMINISTIC_SEED = 23


def start_runtime(settings: Settings) -> Devices:
    join_hosts(settings.distributed)
    tune_if_allowed()
    require_installed_gpu()
    return Devices(settings.precision)


def choose_seed(settings: Settings) -> int:
    if settings.debug.seed or settings.debug.deterministic:
        return settings.debug.seed or _DETERMINISTIC_SEED
    return largest_over_hosts([secrets.randbits(31)])[0]
