"""Tells the format of a file from its content, and names the formats that we do not read."""

import re
from collections.abc import Callable, Iterator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.gaussian import read_gaussian
from globe_ferminet.formats.mol2 import read_mol2
from globe_ferminet.formats.molfile import read_molfiles
from globe_ferminet.formats.orca import read_orca
from globe_ferminet.formats.pdb import read_pdb
from globe_ferminet.formats.record import Record, Source
from globe_ferminet.formats.turbomole import read_turbomole
from globe_ferminet.formats.xyz import read_xyz_frames, starts_with_frame

Reader = Callable[[Source], Iterator[Record]]

_HEAD_LINES = 5000
_BY_HAND = (
    "Copy its atoms into an XYZ file, below their number and a comment line. That is read as "
    "angstrom, so write units=bohr in the comment if the lengths are bohr"
)
_NUMBER = r" +[+-]?\d*\.\d+(?:e[+-]?\d+)?"
_CUBE = rf"\A.*\n.*\n *-?\d+(?:{_NUMBER}){{3}}(?: +\d+)?\n(?: *-?\d+(?:{_NUMBER}){{3}}\n){{3}}"
_CUBE += rf" *\d+(?:{_NUMBER}){{4}}$"


def _ase(name: str) -> str:
    return f"Convert it with `ase convert -i {name} FILE out.xyz`"


def _babel(name: str, flags: str = "") -> str:
    return f"Convert it with Open Babel: `obabel -i{name} FILE -O out.xyz{flags}`"


_MOPAC = ("a MOPAC input", _babel("mop"))
# Outputs come first, because they repeat their inputs.
_OUTPUTS = [
    (r"^ *Entering (?:Gaussian System|Link 1)", "a Gaussian output", _babel("g09")),
    (r"\* O   R   C   A \*", "an ORCA output", _babel("orca")),
    (r"GAMESS VERSION", "a GAMESS output", _babel("gamout")),
    (r"Northwest Computational Chemistry Package", "an NWChem output", _babel("nwo")),
    (r"Welcome to Q-Chem", "a Q-Chem output", _babel("qcout")),
    (r"PROGRAM SYSTEM MOLPRO", "a Molpro output", _babel("mpo")),
    (r"Psi4: An Open-Source", "a Psi4 output", _BY_HAND),
]
_READERS: list[tuple[str, Reader]] = [
    (r"^@<TRIPOS>", read_mol2),
    (r"^M  END|V[23]000$", read_molfiles),
    (r"^(?-i:ATOM  |HETATM)[ \d]{4}\d.*\d\.\d", read_pdb),
    (r"^ *\$coord\b(?!\s+\d+(?: +[-+.\d]+){3})", read_turbomole),
    (r"^ *\* *(?:xyz|int|gzmt|pdb)\w* +[+-]?\d|^ *%coords\b", read_orca),
    (r"^ *#.*\n(?:.+\n){0,20}\n+(?:.+\n){1,20}\n+ *[+-]?\d+[ ,]+\d+(?![\d.])", read_gaussian),
    (r"^ *%(?:chk|mem|nproc\w*) *=|^ *#[pnt]? .*geom\W+(?:all)?check", read_gaussian),
]
_OTHERS = [
    (r"^ *\$(?:contrl|data)\b", "a GAMESS input", _babel("gamin")),
    (r"^ *\$(?:molecule|rem)\b", "a Q-Chem input", _BY_HAND),
    (r"^ *molecule(?: +\w+)? *\{|psi4\.geometry", "a Psi4 input", _BY_HAND),
    (r"^ *geom(?:etry)? *= *\{|^\*\*\*,", "a Molpro input", _BY_HAND),
    (r"^ *geometry(?: (?!ang|bohr).*)?\n(?:.*\n){1,500}? *end$", "an NWChem input", _BY_HAND),
    (r"^ *&(?:force_eval|coord|global)\b", "a CP2K input", _BY_HAND),
    (r"^ *ATOMIC_POSITIONS", "a Quantum ESPRESSO input", _ase("espresso-in")),
    (r"^ *\[Molden Format\]|^ *\[Atoms\] *\(?a", "a Molden file", _babel("molden")),
    (r"^Number of atoms +I ", "a Gaussian formatted checkpoint", _babel("fchk")),
    (r"^ *_atom_site[_.]|^_cell_length_a", "a CIF file", _babel("cif")),
    (r"^ *(?:direct|cartesian)\n *[+-]?\d", "a VASP POSCAR file", _ase("vasp")),
    (r"^ITEM: TIMESTEP", "a LAMMPS dump", _ase("lammps-dump-text")),
    (rf"^ *atom(?:{_NUMBER}){{3}} +[a-z]", "an FHI-aims geometry", _ase("aims")),
    (r"^ *(?:ATOMS|PRIMCOORD)$(?=\n *\d)", "an XSF file", _ase("xsf")),
    (r"\A\s*<(?:\?xml|cml|molecule)", "a CML or XML file", _babel("cml")),
    (r'"qc_?schema|"geometry" *: *\[', "a QCSchema JSON file (with lengths in bohr)", _BY_HAND),
    (r'\A\s*[\[{][\s\[{]*"[^"\n]*" *:(?!.*\n *\w+ +[+-]?\.?\d)', "a JSON file", _BY_HAND),
    (r"\A\s*InChI=", "an InChI", _babel("inchi", " --gen3d")),
    (rf"^ *\w+(?:{_NUMBER} +[+-]?[01]){{3}}(?!\S)", *_MOPAC),
    (r"\A(?:\*.*\n)*(?:.* )?(?:PM[367]|AM1|RM1|MNDO)\b.*\n.*\n\n *\w+ +[+-]?\d", *_MOPAC),
    (rf"\A.*\n *\d+\n *\d+[a-z]\w* +\w+ +\d+(?:{_NUMBER}){{3}}", "a GROMACS file", _babel("gro")),
    (r"^ *! *\w.*\n(?:.*\n){0,200}? *(?:\*|%\w+)", "an ORCA input without `* xyz`", _BY_HAND),
]
_SUFFIXES = {
    ".mop": _MOPAC,
    ".nw": ("an NWChem input", _BY_HAND),
    ".pqr": ("a PQR file", _babel("pqr")),
    ".pdbqt": ("a PDBQT file", _babel("pdbqt", " -h")),
    ".smi": ("a SMILES file", _babel("smi", " --gen3d")),
    ".smiles": ("a SMILES file", _babel("smi", " --gen3d")),
    ".zmat": ("a bare Z-matrix", "Put it into a Gaussian input"),
    ".cube": ("a cube file", _babel("cube")),
}


def reader_for(source: Source) -> Reader:
    if not any(map(str.strip, source.lines)):
        raise InputError("no atoms found: the file is empty. Check that it was saved.")
    lines = source.lines[:_HEAD_LINES]
    head = "\n".join(line[:200].expandtabs(1).rstrip() for line in lines)

    def has(signature: str) -> bool:
        return bool(re.search(signature, head, re.I | re.M))

    # The free titles of these two may be numbers, and so look like a count of atoms.
    if has(r"\A(?:.*\n){3} *\d+ .*V[23]000$"):
        return read_molfiles
    if has(_CUBE):
        raise _refusal(*_SUFFIXES[".cube"])
    if starts_with_frame(lines):
        return read_xyz_frames
    for signature, name, cure in _OUTPUTS:
        if has(signature):
            raise _refusal(name, cure)
    suffix = source.path.suffix.lower()
    if suffix in _SUFFIXES:
        raise _refusal(*_SUFFIXES[suffix])
    for signature, reader in _READERS:
        if has(signature):
            return reader
    for signature, name, cure in _OTHERS:
        if has(signature):
            raise _refusal(name, cure)
    if suffix in (".gjf", ".com") and has(r"^ *#"):
        return read_gaussian
    has_early_atom = has(rf"\A\s*(?:.*\n\s*)?[a-z]{{1,2}}\d*(?:{_NUMBER}){{3}}")
    return read_xyz_frames if "xyz" in suffix or has_early_atom else _read_unless_unknown


def _read_unless_unknown(source: Source) -> Iterator[Record]:
    """Nothing says that this is XYZ, so what the XYZ reader objects to would mislead."""
    try:
        yield from read_xyz_frames(source)
    except InputError:
        raise _refusal("not an XYZ file", _BY_HAND) from None


def _refusal(name: str, cure: str) -> InputError:
    return InputError(
        f"this is {name}, and its format is unknown to the readers. {cure}. Give the charge and "
        "the spin with --charge and --spin."
    )
