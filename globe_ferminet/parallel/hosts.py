"""Several processes, each with devices of its own, working on one run."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax.experimental import multihost_utils

from globe_ferminet.constraints import Count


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


def is_writer() -> bool:
    return jax.process_index() == 0


def largest_over_hosts(values: Sequence[int]) -> list[int]:
    """Lets all hosts take the same decision."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).max(axis=0).tolist()
