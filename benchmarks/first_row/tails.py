"""Pulls one electron out of allene and of benzene, to show whether ψ has false weight far away."""

import argparse
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from benchmarks.first_row.w4 import read_species
from globe_ferminet.chemistry.geometries import benzene
from globe_ferminet.runs.model import Model

DISTANCES = np.arange(3, 17)  # bohr, beyond the nucleus that lies furthest along a ray
RAYS, WALKERS = 24, 16


def along_rays(model: Model, molecule: gf.Molecule) -> np.ndarray:
    """ln|ψ| from the first distance on, (rays, distances). A median over walkers hides nodes."""
    psi, rng = model.wave_function(molecule), np.random.default_rng(0)
    nuclei = np.array(molecule.coords)
    homes = np.repeat(nuclei, psi.molecule.numbers - psi.molecule.core_electrons, axis=0)
    homes = np.vstack([homes[::2], homes[1::2]])
    rays = rng.normal(size=(RAYS, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    starts = nuclei[(rays @ nuclei.T).argmax(axis=1)]
    walkers = homes + rng.normal(0, 0.7, (WALKERS, *homes.shape))
    positions = np.tile(walkers, (RAYS, len(DISTANCES), 1, 1, 1))
    positions[..., 0, :] = (starts[:, None] + DISTANCES[:, None] * rays[:, None])[:, :, None]
    logs = np.array([psi(ray)[1] for ray in positions])
    return np.median(logs - logs[:, :1], axis=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gmtkn55", type=Path)
    parser.add_argument("--model", default="pretrained:first-row")
    args = parser.parse_args()
    gf.tune_process()
    model = gf.load(args.model)
    for molecule in (read_species(args.gmtkn55, "W4-11", "allene"), benzene()):
        slopes = np.diff(along_rays(model, molecule))
        print(
            f"{molecule.formula}: ln|ψ| changes by {slopes.min():.2f} to {slopes.max():.2f} a bohr"
        )
