"""The options that we give the compiler, on whatever version is installed."""

import jax

from globe_ferminet.laplacian import hints


def test_an_option_that_the_compiler_lacks_is_left_out(monkeypatch):
    assert not hints.compiler_knows("xla_not_an_option", True)
    monkeypatch.setenv("XLA_FLAGS", "")
    options = hints.compiler_options()
    assert options and jax.jit(lambda x: x + 1, compiler_options=options)(1) == 2
    monkeypatch.setattr(hints, "compiler_knows", lambda *_: False)
    assert not hints.compiler_options()
