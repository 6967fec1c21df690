import pytest

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.geometries import diatomic, hydrogen_rectangle
from globe_ferminet.runs.job import open_job
from globe_ferminet.runs.references import refuse_unlikely_spins
from tests.helpers import request_for


def test_oxygen_needs_its_spin_even_in_a_scan(tmp_path):
    request = request_for({"log.save_path": tmp_path / "run"})
    with pytest.raises(InputError, match="--spin 2 or --spin 0"):
        open_job(request, [diatomic("O", "O", length, str(length)) for length in (6, 2.28)])
    assert not any(tmp_path.iterdir())
    for spin in (0, 2):
        job = open_job(request, [diatomic("O", "O", 2.28, "O2", spin=spin)])
        assert job.manifest.molecules[0].spin == spin


@pytest.mark.parametrize(
    "molecule",
    [
        diatomic("H", "H", 5, "broken H2"),
        diatomic("N", "N", 3.6, "stretched N2"),
        diatomic("F", "F", 3.9, "stretched F2"),
        diatomic("C", "H", 2.116, "CH, a quartet by Hartree-Fock"),
        diatomic("H", "H", 2, "H2+", charge=1),
        hydrogen_rectangle(90, radius=1.4),
        Molecule(["O", "H", "H"], [[0, 0, 0], [4.3, 3.4, 0], [-4.3, 3.4, 0]]),
    ],
    ids=lambda molecule: molecule.name,
)
def test_a_low_spin_ground_state_passes(molecule):
    assert refuse_unlikely_spins([molecule]) is None
