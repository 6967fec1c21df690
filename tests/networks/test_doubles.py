"""The double excitations, against determinants that are written out one by one."""

import contextlib
import functools
import itertools

import jax
import numpy as np
import pytest
from scipy import linalg
from scipy.stats import ortho_group

from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.mean_field.expansion import leading_terms
from globe_ferminet.mean_field.valence_orbitals import valence_overlaps
from globe_ferminet.networks.guided.bordering import bordered
from globe_ferminet.networks.guided.coupling import coupling
from globe_ferminet.networks.guided.minors import determinant_sum
from globe_ferminet.networks.system import Shape, make_system, pad_to
from tests.helpers import uncorrected
from tests.networks import test_guided, test_minors

pytestmark = pytest.mark.usefixtures("float64")
TABLE = "generator/doubles/table"


def amplitude_matrix(entries, form):
    """G, from a row of the element's table."""
    (matrix, blocks), entries, parts = coupling(form.virtual_shells), iter(entries), []
    for components, size in blocks:
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = [*itertools.islice(entries, size * (size + 1) // 2)]
        parts.append(np.kron(np.eye(components), upper + np.triu(upper, 1).T))
    return form.doubles_unit * matrix @ linalg.block_diag(*parts) @ matrix.T


def replaced_determinants(mol, points, orbitals, span, atom):
    """X, (4, 22): each orbital in turn gives way to a basis function that is outside the span."""
    functions, overlap = mol.eval_gto("GTOval", points), mol.intor("int1e_ovlp")
    outside = functions - functions @ span @ span.T @ overlap
    labels, columns = mol.ao_labels(fmt=False), []
    for letter, count, size in [("s", 3, 1), ("p", 3, 3), ("d", 2, 5)]:
        own = [k for k, label in enumerate(labels) if label[0] == atom and letter in label[2]]
        found = outside[:, own[: count * size]]
        columns.append(np.pad(found, [(0, 0), (0, count * size - found.shape[1])]))
    singles = np.zeros((orbitals.shape[1], 22))
    for (i, k), _ in np.ndenumerate(singles):
        matrix = functions @ orbitals
        matrix[:, i] = np.hstack(columns)[:, k]
        singles[i, k] = np.linalg.det(matrix)
    return (valence_overlaps(mol)[atom] @ orbitals @ singles).ravel()


def explicit_term(structure, electrons, determinants, weights, spans, table, form):
    total = 0
    for atom, number in enumerate(structure.numbers):
        up, down = (
            np.array([replaced_determinants(structure.mole, x[:n], c, span, atom) for c in own])
            for x, n, own, span in zip(
                electrons, structure.molecule.electrons, determinants, spans, strict=True
            )
        )
        total += np.sum(weights * (up @ amplitude_matrix(table[number - 1], form) @ down.T))
    return total


def value(model, params, *where):
    sign, log_abs = model.log_psi(params, *where)
    return sign * np.exp(log_abs)


def test_the_term_of_one_determinant():
    structure, (model, start) = test_guided.structure_of(test_guided.CH2), uncorrected()
    where = test_guided.arguments(structure, test_guided.positions_in(test_guided.CH2))
    table = np.random.default_rng(0).normal(size=start[TABLE].shape)
    counts = structure.molecule.electrons
    spans = [c[:, :n] for c, n in zip(structure.solution.orbitals, counts, strict=True)]
    expected = explicit_term(
        structure, where[1], [[c] for c in spans], 1, spans, table, model.network.form
    )
    found = value(model, start | {TABLE: table}, *where) - value(model, start, *where)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("case", "terms"),
    [(test_minors.CASES["doublet"], 1), ((diatomic("Li", "H", 7, "LiH"), "2,2", 0), 2)],
    ids=["doublet", "broken bond"],
)
def test_the_term_of_an_active_space(case, terms):
    structure = test_minors.structure_of(*case)
    (model, start), where = uncorrected(), test_minors.arguments(structure)
    found, form = structure.solution, model.network.form
    determinants = [
        [np.hstack([found.core, found.active[:, string]]) for string in strings]
        for strings in test_minors.active_strings(structure)
    ]
    rows, columns = found.weights[0].shape
    ci = pad_to(found.weights[0], (max(rows, columns),) * 2)
    up, down = leading_terms(ci, form.most_terms, form.least_share)
    weights = (up.T @ down)[:rows, :columns]
    spans = [np.hstack([found.core, found.active])] * 2
    table = np.random.default_rng(0).normal(size=start[TABLE].shape)
    term = explicit_term(structure, where[1], determinants, weights, spans, table, form)
    ratio = value(model, start | {TABLE: table}, *where) / value(model, start, *where)
    assert structure.terms == terms
    assert ratio - 1 == pytest.approx(term / test_minors.casscf_value(structure, where[1]), 1e-7)


def test_the_coupling_loses_no_pair_of_a_hole_and_a_virtual_function():
    matrix = coupling((3, 3, 2)).matrix
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(4 * 22), atol=1e-11)


@pytest.mark.parametrize("most", [2, 4])
def test_leading_terms_have_no_jump_where_they_cross_or_fade(most):
    up, down = ortho_group.rvs(4, size=2, random_state=0)
    sums = []
    for size in np.linspace(0, 1.2, 601):
        factors = leading_terms(up @ np.diag([1, 0.5, size, 0.1]) @ down, most, 0.3)
        sums.append(factors[0].T @ factors[1])
    assert np.abs(np.diff(sums, axis=0)).max() < 0.02 < np.abs(sums[-1] - sums[0]).max()


@pytest.mark.parametrize(("n", "k"), [(1, 1), (4, 1), (5, 3), (7, 1)])
def test_lapack_and_the_written_out_elimination_both_give_the_determinant(n, k):
    matrices = np.random.default_rng(n).normal(size=(8, 2, n, n))
    results = []
    for context in (contextlib.nullcontext, cpu_kernels):
        with context():
            signs, logs, inverse = jax.jit(jax.vmap(lambda x: bordered(x, k)))(matrices)
        solved = np.array(inverse) @ matrices
        np.testing.assert_allclose(solved[..., k:] - np.eye(n)[:, k:], 0, atol=1e-10)
        results.append(signs * np.exp(logs) * np.linalg.det(solved[..., :k, :k]))
    np.testing.assert_allclose(results, [np.linalg.det(matrices)] * 2, rtol=1e-9)


@functools.cache
def kinetic_terms():
    """∇²ψ/ψ, for rows with arbitrary derivatives and an arbitrary product of cofactors."""

    def of(system, rows, mixing):
        def further(cofactors):
            up, down = (cofactors[spin].reshape(-1) for spin in (0, 1))
            return (jet.linear(lambda x: x @ mixing, up) * down).sum()

        weights = system.gaussians.weights[0]
        log_abs = determinant_sum(system, jet.Jet(*rows, False), weights, further)[1]
        return log_abs.laplacian + (log_abs.jacobian**2).sum()

    return jax.jit(of)


@pytest.mark.parametrize("kind", ["rows", "rows of a fragment", "columns"])
@pytest.mark.parametrize("distance", [1e-3, 1e-6, 0])
def test_float32_is_accurate_on_the_node_of_a_determinant(distance, kind):
    """ψ does not vanish there. The kinds say what is dependent."""
    system = make_system(test_guided.structure_of(test_guided.CH2), Shape(4, 3))
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(8, 2, 4, 4)) * system.occupied[..., None] * system.occupied[:, None]
    if kind == "rows of a fragment":
        rows[:, 0] *= linalg.block_diag(np.ones((2, 2)), np.ones((2, 2)))
    lines = rows[0, 0].T if kind == "columns" else rows[0, 0]
    # With this factor, the shares of the first column that serve plain values cancel.
    lines[3] = 1.354102 / 0.736068 * lines[2] + distance * lines[3]
    rows, mixing = rows.reshape(8, 8, 4), rng.normal(size=(16, 16))
    arrays = jax.tree.map(np.float32, ((rows[0], rows[1:7], rows[7]), mixing))
    single = kinetic_terms()(system, *arrays)
    double = kinetic_terms()(system, *jax.tree.map(np.float64, arrays))
    assert single.dtype == np.float32 and float(single) == pytest.approx(float(double), rel=1e-3)
