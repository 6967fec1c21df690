"""The keys of the guided network, and the constants that a run stores with them."""

import dataclasses

from globe_ferminet.constraints import NonNegative
from globe_ferminet.mean_field.tables import MeanFieldSettings, ReferenceForm
from globe_ferminet.networks.cores import Cores
from globe_ferminet.networks.moon import MoonSettings


@dataclasses.dataclass(frozen=True)
class Form(ReferenceForm):
    """The network's constants, in bohr. A run stores them, so later changes do not alter its ψ."""

    elements: int = 36  # rows of the table of elements, up to krypton
    cusp_radius: float = 0.25  # this and the next two are those of `Cores`
    pseudo_radius: float = 0.4
    pair_radius: float = 0.3
    still_radius: float = 0.5  # over √Z: the backflow vanishes within it of an all-electron nucleus
    reach: float = 6.5  # at this distance from a lone nucleus, half of the correction is left
    fading: float = 8.0  # bohr², the width of that decline
    sight: float = 8.0  # the filters of the nuclei end a little beyond it
    softening: float = 0.3  # of the distances that weight an electron's messages
    vector_ranges: tuple[float, ...] = (0.35, 0.7, 1.3, 2.5)  # at the start
    feature_ranges: tuple[float, ...] = (3.0, 1.2, 0.5)
    angles: int = 16  # scalar products of the vectors
    doubles_unit: float = 0.3  # of the amplitudes of the double excitations
    large_radius: NonNegative = 1.0  # of `Cores`

    @property
    def cores(self) -> Cores:
        """All distances are smoothed, so that no feature adds a cusp."""
        radii = self.cusp_radius, self.pseudo_radius, self.pair_radius, self.large_radius
        return Cores(True, True, True, True, True, *radii)


@dataclasses.dataclass(frozen=True)
class GuidedSettings(MeanFieldSettings):
    channels: int = 8
    cusps_and_tails: bool = True  # without them, step 0 is exactly PySCF's determinant
    doubles: bool = True
    form: Form = Form()


@dataclasses.dataclass(frozen=True)
class GuidedKeys:
    """The keys of the `network` section that this family reads."""

    moon: MoonSettings = MoonSettings()
    guided: GuidedSettings = GuidedSettings()
