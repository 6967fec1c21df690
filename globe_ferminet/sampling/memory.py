"""Estimates a job's memory, so that one that cannot fit stops before it starts."""

import math

import jax

from globe_ferminet.errors import InputError
from globe_ferminet.machine import total_memory
from globe_ferminet.networks.ansatz import Ansatz
from globe_ferminet.optimisers.packing import Packing
from globe_ferminet.parallel.buckets import Plan
from globe_ferminet.parallel.chunking import largest_arrays
from globe_ferminet.parallel.devices import Devices
from globe_ferminet.sampling.bucket_programs import WalkerSettings

_LIVE_JACOBIANS = 8


def available_bytes() -> int:
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    return total_memory() // jax.local_device_count()


def check_memory(
    network: Ansatz,
    plan: Plan,
    settings: WalkerSettings,
    hardware: Devices,
    packing: Packing | None = None,
    gram: bool = False,
) -> None:
    """`packing` is the optimiser's, and `gram` says whether it solves in sample space."""
    molecules = sum(len(bucket.members) for bucket in plan.buckets)
    samples = plan.molecules_per_step * plan.walkers
    electrons = 2 * plan.shape.orbitals
    chunk = min(settings.chunks(network, plan.shape).laplacian, samples)
    jacobian = largest_arrays(plan.shape, network.width).laplacian
    needs = {
        "batch_size, or the number of molecules": 2 * molecules * plan.walkers * 3 * electrons,
        "optim.max_vmap_batch_size, or the network's width": _LIVE_JACOBIANS * chunk * jacobian,
    }
    if packing:
        share = samples if gram else samples // hardware.mesh.size
        needs["batch_size"] = 2 * share * packing.numbers_per_walker
        needs["the network's widths, or network.determinants"] = 6 * sum(
            map(math.prod, packing.shapes.values())
        )
    if gram:
        needs["batch_size, or use optim.optimizer=cg"] = 3 * samples**2
    needed, available = sum(needs.values()) * hardware.dtype.itemsize, available_bytes()
    if needed > available:
        raise InputError(
            f"This job needs about {needed / 1e9:,.1f} GB on each device, and there are "
            f"{available / 1e9:,.1f} GB. Lower {max(needs, key=lambda cure: needs[cure])}."
        )
