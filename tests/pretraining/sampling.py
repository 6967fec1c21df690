"""Hartree-Fock orbitals of one molecule in JAX, and samples of them."""

import functools

import jax
import numpy as np

from globe_ferminet.networks.system import make_system, shape_of
from globe_ferminet.pretraining import gaussians


def tabulated(target, shape=None):
    shape = shape or shape_of(target.structure)
    orbitals = jax.tree.map(lambda x: x[0], gaussians.tabulate([target], shape, float))
    return orbitals, make_system(target.structure, shape, dtype=float)


def sample(target, count, width, moves):
    move = jax.vmap(functools.partial(gaussians.move_on_hartree_fock, *tabulated(target), width))
    start = target.structure.draw_electrons(np.random.default_rng(0), count, 1.0)

    def run(keys):
        return jax.lax.scan(lambda x, key: move(x, jax.random.split(key, count)), start, keys)[0]

    options = {"xla_backend_optimization_level": 1}
    return jax.jit(run, compiler_options=options)(jax.random.split(jax.random.PRNGKey(1), moves))
