"""The molecule sets of Gao & Günnemann 2023, generated from their parameters.

The hydrogen-chain and ethene grids go back to Scherbela et al. 2022, and the H4 rectangle and the
dissimilar systems to Pfau et al. 2020.
"""

import numpy as np

from globe_ferminet.chemistry import geometries as build
from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.chemistry.molecule import Molecule

_SECOND_GAPS = {
    1.0: (1.8,),
    1.3: (1.5, 1.9, 2.3),
    1.4: (1.4,),
    1.5: (1.7, 2.1, 2.5),
    1.7: (1.9, 2.3, 2.7),
    1.9: (2.1, 2.5, 2.9),
    2.0: (2.0, 2.4, 2.8),
    2.1: (2.3, 2.7),
    2.2: (2.2, 2.6),
    2.3: (2.5,),
    2.4: (2.4,),
}


def h4_rectangles() -> list[Molecule]:
    return [build.hydrogen_rectangle(degrees) for degrees in (85, 86, 87, 88, 89, 89.999)]


def alternating_chains(atoms: int) -> list[Molecule]:
    return [build.hydrogen_chain(atoms, a, b) for a, gaps in _SECOND_GAPS.items() for b in gaps]


def even_h10() -> list[Molecule]:
    return [build.hydrogen_chain(10, gap) for gap in (1, 1.2, 1.4, 1.6, 1.8, 2, 2.4, 2.8, 3.2, 3.6)]


def hydrogen_systems() -> list[Molecule]:
    return h4_rectangles() + alternating_chains(6) + even_h10()


def growing_chains() -> list[Molecule]:
    return [build.hydrogen_chain(atoms, 1.8) for atoms in range(2, 21, 2)]


def dissimilar_systems() -> list[Molecule]:
    return [
        build.atom("Li"),
        build.diatomic("Li", "H", 3.015, "LiH"),
        build.atom("Be"),
        build.atom("B"),
        build.diatomic("Li", "Li", 5.051, "Li2"),
        build.atom("F"),
        build.atom("Ne"),
        build.diatomic("N", "N", 2.068, "N2"),
    ]


def nitrogen_curve() -> list[Molecule]:
    lengths = 2.13535 * np.append(np.arange(75, 251, 5) / 100, [2.75, 3])
    return [build.diatomic("N", "N", length, f"N2_{length:.3f}") for length in lengths]


def _ethenes(*bonds_in_angstrom: float) -> list[Molecule]:
    return [
        build.ethene(bond / BOHR_IN_ANGSTROM, twist)
        for bond in bonds_in_angstrom
        for twist in range(0, 91, 10)
    ]


def ethene_training() -> list[Molecule]:
    return _ethenes(1.28, 1.33, 1.43)


def ethene_test() -> list[Molecule]:
    return _ethenes(1.30, 1.38)


def methanes() -> list[Molecule]:
    """The tetrahedron and 19 distortions about as large as the paper's, from our own seeds."""
    return [build.methane(0.25 if seed else 0, seed) for seed in range(20)]


def cyclobutadienes() -> list[Molecule]:
    return [
        build.cyclobutadiene((2.9555318, 2.5586891), (1.4402903, 1.4433100), "C4H4_ground"),
        build.cyclobutadiene((2.7419927, 2.7419927), (1.4404647, 1.4404647), "C4H4_transition"),
    ]
