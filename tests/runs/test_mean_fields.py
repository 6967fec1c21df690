"""Mean fields are kept as they are found, and a job never goes on with other ones."""

import logging
import signal
import threading
import time

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from globe_ferminet import InputError
from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.mean_field import activity
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.mean_field.states.active_space import NO_SPACE, StateSettings
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.parallel import solver_threads
from globe_ferminet.runs.references import resumed_mean_fields
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.structures.structure import plain_structure
from tests.helpers import solve_together


def problem(molecule, basis="cc-pVDZ"):
    return Problem(plain_structure(molecule), MeanFieldSettings(basis), StateSettings())


def hydrogen(*lengths, **options):
    return [problem(diatomic("H", "H", length, str(length)), **options) for length in lengths]


def set_up(out, problems):
    folder = MeanFieldFolder(out)
    return solve_together(problems, folder.made_for(problems), folder)[0]


def test_trained_geometries_take_the_space_that_new_ones_on_their_curve_need():
    trained, stored = solve_together(hydrogen(1.3, 1.7))
    curve, _ = solve_together(hydrogen(1.3, 1.5, 1.7, 3.4), stored)
    assert [one.space for one in trained + curve] == [NO_SPACE] * 2 + [(2, 2)] * 4
    again, _ = solve_together(hydrogen(1.3), stored)
    assert again[0].energy == trained[0].energy


@pytest.mark.parametrize("half", ["first_half", "second_half"])
def test_an_interrupted_set_up_keeps_what_it_has_solved(half, tmp_path, monkeypatch):
    lengths, original, calls = (1.3, 1.7, 3.4), getattr(Problem, half), []
    monkeypatch.setattr(solver_threads, "CORES", 1)

    def interrupted(self, *args):
        calls.append(self.molecule.name)
        if len(calls) == 3:
            raise InputError("stopped")
        return original(self, *args)

    monkeypatch.setattr(Problem, half, interrupted)
    with pytest.raises(InputError, match="stopped"):
        set_up(tmp_path, hydrogen(*lengths))
    resumed = set_up(tmp_path, hydrogen(*lengths))
    assert calls == ["1.3", "1.7", "3.4", "3.4"]
    whole, _ = solve_together(hydrogen(*lengths))
    assert [one.energy for one in resumed] == pytest.approx([one.energy for one in whole])


def test_a_set_up_in_another_basis_solves_again(tmp_path):
    small, large = (set_up(tmp_path, hydrogen(1.4, basis=name)) for name in ("cc-pVDZ", "cc-pVTZ"))
    assert [small[0].energy, large[0].energy] == pytest.approx([-1.12871, -1.13296], abs=1e-5)
    [entry] = MeanFieldFolder(tmp_path).entries.values()
    assert entry["energy"] == large[0].energy


def test_a_run_resumes_only_from_the_solution_that_it_began_with(tmp_path):
    def restricted():
        return scf.RHF(gto.M(atom="H 0 0 0; H 0 0 2.5", basis="6-31g", verbose=0)).run()

    def given(solver):
        return [*map(problem, as_molecules(solver))]

    [first] = set_up(tmp_path, given(restricted()))
    assert first.hartree_fock < first.energy - 0.1  # the atoms' own spins are lower
    assert resumed_mean_fields(MeanFieldFolder(tmp_path), given(restricted()))
    broken = scf.UHF(restricted().mol).run(np.array([np.diag([1, 0, 0, 0]), np.diag([0, 0, 1, 0])]))
    for other in (mcscf.CASSCF(restricted(), 2, 2).run(), broken):
        with pytest.raises(InputError, match="from other orbitals"):
            resumed_mean_fields(MeanFieldFolder(tmp_path), given(other))


def test_a_long_solution_shows_its_progress_and_ends_on_ctrl_c(monkeypatch, caplog, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(solver_threads, "FIRST_NOTE", 0)
    released, ended = threading.Event(), threading.Event()

    def solver(_):
        try:
            activity.report("SCF cycle 7")
            while "SCF cycle 7" not in caplog.text:
                time.sleep(0.01)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(60)  # as one call into compiled code would
            activity.report("SCF cycle 8")
        except activity.Abandoned:
            ended.set()

    with caplog.at_level(logging.INFO), pytest.raises(KeyboardInterrupt):
        solver_threads.solve_each("mean field", solver, [0], [diatomic("H", "H", 1.4, "wax")])
    assert "wax: SCF cycle 7" in caplog.text and not ended.is_set()
    released.set()
    assert ended.wait(60)


def test_pyscf_gets_its_memory_beyond_what_the_process_holds(monkeypatch):
    from pyscf import lib

    monkeypatch.setenv("PYSCF_MAX_MEMORY", "100")
    room = to_pyscf(diatomic("H", "H", 1.4, ""), "sto-3g").max_memory - lib.current_memory()[0]
    assert room == pytest.approx(100, abs=20)
