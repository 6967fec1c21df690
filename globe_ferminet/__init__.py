"""One neural wave function for many molecules: Globe and Moon, as a plugin for FermiNet."""

from globe_ferminet.api import evaluate, load, register, relax, train, tune_process
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError, RunError
from globe_ferminet.formats.reader import read, read_xyz

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "Molecule",
    "RunError",
    "evaluate",
    "load",
    "read",
    "read_xyz",
    "register",
    "relax",
    "train",
    "tune_process",
]
