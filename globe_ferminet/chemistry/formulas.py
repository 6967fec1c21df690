"""Formulas as chemists write them. `Molecule.formula` is in Hill order, for programs."""

import re
from collections import Counter
from collections.abc import Sequence

from globe_ferminet.chemistry.molecule import Molecule

# IUPAC's sequence for binary compounds, from the electropositive end.
_SEQUENCE = "Ar Ne He Na Li Mg Be Al B Si C P N H S O Cl F".split()  # noqa: SIM905
_METALS = {"Na", "Li", "Mg", "Be", "Al"}


def readable_formula(symbols: Sequence[str]) -> str:
    """LiH, NH3, OH and HNO3. Compounds of carbon keep Hill's order."""
    counts = Counter(symbols)
    order = sorted(counts, key=_SEQUENCE.index)
    rest = [symbol for symbol in order if symbol not in _METALS]
    if "C" in counts:
        order = sorted(counts, key=lambda symbol: (symbol not in ("C", "H"), symbol))
    elif rest == ["H", "O"] and counts["H"] == counts["O"] == 1:
        order[-2:] = "O", "H"
    elif len(rest) > 2 and {"H", "O"} <= counts.keys():
        order.sort(key=lambda symbol: (symbol not in _METALS, symbol != "H", symbol == "O"))
    return "".join(f"{s}{counts[s] if counts[s] > 1 else ''}" for s in order)


def readable_name(molecule: Molecule) -> str:
    """Its name, in which a default made from the Hill formula becomes readable too."""
    match = re.fullmatch(rf"{molecule.formula}([+-]*(-\d+)?)", molecule.name)
    return readable_formula(molecule.symbols) + match[1] if match else molecule.name
