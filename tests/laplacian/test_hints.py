"""The hints and options that we give the compiler, on whatever version is installed."""

import jax
import jax.numpy as jnp
import numpy as np

from globe_ferminet.laplacian import hints
from globe_ferminet.laplacian.late_hints import hinted_afterwards


def test_an_option_that_the_compiler_lacks_is_left_out(monkeypatch):
    assert not hints.compiler_knows("xla_not_an_option", True)
    monkeypatch.setenv("XLA_FLAGS", "")
    options = hints.compiler_options()
    assert options and jax.jit(lambda x: x + 1, compiler_options=options)(1) == 2
    monkeypatch.setattr(hints, "compiler_knows", lambda *_: False)
    assert not hints.compiler_options()


def test_hints_after_differentiating_change_no_value():
    """Sums of every length: unrolled, in stages, left whole, and empty."""

    def function(x, weights):
        parts = [jnp.tanh(x[:length] * weights).sum(axis=0) for length in (0, 1, 5, 13, 24)]
        return jax.nn.softplus(jnp.concatenate(parts)[3:] ** 2).sum()

    x, weights = (np.random.default_rng(0).normal(size=shape) for shape in [(24, 14), (14,)])
    slopes = jax.grad(function, (0, 1))
    found = jax.jit(hinted_afterwards(slopes))(x, weights)
    for hinted, plain in zip(found, jax.jit(slopes)(x, weights), strict=True):
        np.testing.assert_allclose(hinted, plain, rtol=1e-4, atol=1e-4)
