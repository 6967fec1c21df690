"""Several processes, each with devices of its own, working on one run."""

import dataclasses
import os
import socket
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from globe_ferminet.constraints import Count

_PATIENCE_MS = 300_000
_VISIBLE_GPUS = {
    "jax_cuda_visible_devices": "CUDA_VISIBLE_DEVICES",
    "jax_rocm_visible_devices": "ROCR_VISIBLE_DEVICES",
}


@dataclasses.dataclass(frozen=True)
class DistributedSettings:
    enabled: bool = False
    coordinator: str = ""  # empty lets JAX read all three from the cluster's environment
    processes: int = 1
    process_id: Count = 0


def join_hosts(hosts: DistributedSettings) -> None:
    if hosts.enabled and not jax.distributed.is_initialized():
        place = (hosts.coordinator, hosts.processes, hosts.process_id) if hosts.coordinator else ()
        # JAX would otherwise take SIGTERM for itself.
        jax.config.update("jax_enable_preemption_service", False)
        jax.distributed.initialize(*place)
        if hosts.coordinator:
            _take_own_gpu(hosts)


def _take_own_gpu(hosts: DistributedSettings) -> None:
    """Processes that share a node take one GPU each, unless a scheduler or the user has chosen."""
    from jax._src.distributed import global_state  # no public channel exists before the devices do

    client: Any = global_state.client
    client.key_value_set(f"globe_ferminet/node/{hosts.process_id}", socket.gethostname())
    nodes = [
        client.blocking_key_value_get(f"globe_ferminet/node/{process}", _PATIENCE_MS)
        for process in range(hosts.processes)
    ]
    neighbours = [process for process, node in enumerate(nodes) if node == nodes[hosts.process_id]]
    for option, variable in _VISIBLE_GPUS.items():
        # A list too short to go round was made for this process alone.
        listed = len(os.environ.get(variable, "").replace(",", " ").split())
        chosen = jax.config.read(option) != "all" or 0 < listed < len(neighbours)
        if len(neighbours) > 1 and not chosen:
            jax.config.update(option, str(neighbours.index(hosts.process_id)))


def is_writer() -> bool:
    return jax.process_index() == 0


def largest_over_hosts(values: Sequence[int]) -> list[int]:
    """The largest of each value over all processes, so that all take the same decision."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).max(axis=0).tolist()


def wait_for_hosts() -> None:
    """Returns once every process has called it."""
    largest_over_hosts([0])


def from_first_host(arrays: Any) -> Any:
    """The first process's tree of NumPy arrays, for results on which processes may disagree."""
    with jax.enable_x64(True):
        return multihost_utils.broadcast_one_to_all(arrays)
