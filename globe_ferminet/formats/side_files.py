"""The files in which xtb and GMTKN55 keep the charge and the spin, beside the geometry."""

import os
from pathlib import Path

from globe_ferminet.errors import InputError
from globe_ferminet.formats.atom_lines import integer_of
from globe_ferminet.formats.record import Stated
from globe_ferminet.formats.text import read_lines


def read_side_files(geometry: Path) -> dict[str, Stated]:
    """NAME.CHRG and NAME.UHF, or else .CHRG and .UHF."""
    stated = {}
    for what, suffix in [("charge", ".CHRG"), ("spin", ".UHF")]:
        candidates = [geometry.parent / (stem + suffix) for stem in (geometry.stem, "")]
        if path := next(filter(os.path.isfile, candidates), None):
            first_line = next(filter(str.strip, read_lines(path)), "")
            try:
                stated[what] = Stated(integer_of(first_line, what), path.name)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return stated
