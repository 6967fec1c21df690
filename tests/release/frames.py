"""Rounding turns a tilted linear molecule's frame about its axis, differently on each processor."""

from pathlib import Path

import numpy as np

import globe_ferminet as gf
from globe_ferminet.storage.folder import read_manifest


def wave_function_and_positions(run, stored, axes):
    """The stored positions, turned from the axes that the release had into this machine's."""
    psi = gf.load(run).wave_function(gf.Molecule(stored["symbols"], stored["coords"]))
    frame = read_manifest(Path(run)).structure(psi.molecule).frame
    return psi, frame.undo((np.array(stored["positions"]) - frame.origin) @ axes)
