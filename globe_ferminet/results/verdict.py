"""Judges each result by what was measured, against what the model reached in training."""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import Doubt
from globe_ferminet.mean_field.bounds import Bounds
from globe_ferminet.measurement.energies import Accumulator, Estimate
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.position import Position
from globe_ferminet.structures.neighbours import deformation
from globe_ferminet.training.clock import training_share
from globe_ferminet.training.state import Run

_RISE = 3.0  # of the variance
_HARMLESS = 0.003  # hartree² of further variance, which costs well under a millihartree
_NEIGHBOURS = 5  # their median also shows a geometry that fared worse than the rest in training
_MOST_COMPARED = 200  # training geometries of one species
_FEWEST_VISITS = 5  # steps that a running standard deviation needs
_FEW_STEPS = 200
_ABOVE_REFERENCE = 2e-3  # hartree; with one electron, the two are nearly equal
_UNBOUND = 0.005  # hartree; MP2 underestimates the weakest electron affinities by less
_SIGMAS = 3


def verdict(warnings: Sequence[str]) -> dict[str, Any]:
    """The `status` and `warnings` of a result. The reasons for doubt come first."""
    doubts = [warning for warning in warnings if isinstance(warning, Doubt)]
    texts = [*dict.fromkeys(map(str, [*doubts, *warnings]))]
    return {"status": "doubtful" if doubts else "ok", "warnings": texts}


class Judge:
    """Knows what a model's training has shown, and so what to expect of its results."""

    def __init__(
        self,
        manifest: Manifest,
        position: Position | None = None,
        spread_sums: Sequence[float] | np.ndarray = (),
        visits: Sequence[float] | np.ndarray = (),
    ) -> None:
        """Takes `Chains`' running standard deviations. FermiNet's trainer leaves no position."""
        self.manifest, self._position = manifest, position
        self._family = manifest.settings.network.family
        # A brief fine-tuning has not shown what the model can reach, so its source still counts.
        inherited = position.inherited_spreads if position and position.step < _FEW_STEPS else []
        self._stds: dict[Hashable, list[tuple[Molecule, float]]] = defaultdict(list)
        for place, (total, weight) in enumerate(zip(spread_sums, visits, strict=True)):
            index = 0 if manifest.anchor else place  # a relaxation's chains are of one molecule
            own = float(total / weight) if weight >= _FEWEST_VISITS else None
            if known := [std for std in (own, *inherited[index : index + 1]) if std]:
                molecule = manifest.molecules[index]
                self._stds[molecule.species, molecule.state].append((molecule, min(known)))

    @classmethod
    def of_run(cls, manifest: Manifest, run: Run) -> "Judge":
        return cls(manifest, run.position, run.chains.spread_sum, run.chains.spread_weight)

    @classmethod
    def of_checkpoint(cls, manifest: Manifest, checkpoint: Checkpoint) -> "Judge":
        position, chains = Position.of(checkpoint), checkpoint.section("chains")
        for warning in checkpoint.warnings:
            position.warn(warning)
        return cls(
            manifest, position, chains.get("spread_sum", ()), chains.get("spread_weight", ())
        )

    def usual_spread(self, molecule: Molecule) -> float | None:
        """The standard deviation of the local energy that training leads one to expect."""
        if own := self._stds.get((molecule.species, molecule.state)):
            own = own[:: 1 + len(own) // _MOST_COMPARED]
            nearest = sorted(own, key=lambda known: deformation(known[0], molecule))
            return float(np.median([std for _, std in nearest[:_NEIGHBOURS]]))
        # The variance of another species is taken to add up over the atoms, as their Z².
        trained = [known for members in self._stds.values() for known in members]
        heaviest = molecule.numbers.max()
        alike = [known for known in trained if known[0].numbers.max() == heaviest] or trained
        scaled = [std * _charge_norm(molecule) / _charge_norm(m) for m, std in alike]
        return float(np.median(scaled)) if scaled else None

    def result(
        self,
        molecule: Molecule,
        sample: Accumulator,
        strays: int,
        observed: dict[str, Any],
        bounds: Bounds,
    ) -> dict[str, Any]:
        """A molecule's row of results.json. `observed` has the observables and their warnings."""
        estimate = sample.estimate()
        warnings = [
            *_broken_bounds(molecule, estimate, observed.get("excitation_energy", 0), bounds),
            *self._measured_doubts(molecule, sample.spread, strays),
            *estimate.warnings,
            *observed["warnings"],
            *self._family.warnings(molecule),
            *molecule.input_warnings,
            *self.training_warnings(),
        ]
        return molecule.to_json() | dataclasses.asdict(estimate) | observed | verdict(warnings)

    def _measured_doubts(self, molecule: Molecule, std: float, strays: int) -> Iterator[Doubt]:
        usual = self.usual_spread(molecule)
        if usual and std**2 > max(_RISE * usual**2, usual**2 + _HARMLESS):
            yield Doubt(
                f"the local energy's variance is {(std / usual) ** 2:.0f} times what the model "
                "reached in training, so the energy is likely too high; train on this geometry, "
                "with --init"
            )
        if strays:
            yield Doubt(
                f"{strays} walker(s) ended far from the nuclei, where ψ has false weight or the "
                f"molecule is not bound; train {self._family.stray_cure}"
            )

    def steps(self) -> int:
        """The parameters' training steps, including those of the runs that they started from."""
        assert self._position
        earlier = self._position.inherited_steps
        if earlier is None:  # not recorded, and a source counts as trained
            earlier = _FEW_STEPS * bool(self.manifest.settings.log.restore_path)
        return self._position.step + earlier

    def training_warnings(self) -> Iterator[str]:
        """The warnings that concern every result of these parameters."""
        if not (position := self._position):
            return
        settings = self.manifest.settings
        budget = 60 * settings.minutes * training_share(bool(self.manifest.anchor))
        if position.step < settings.planned_steps:
            yield f"the run has had only {position.step} of its {settings.planned_steps} steps"
        elif position.elapsed < 0.99 * budget:
            yield f"the run has trained for only {position.elapsed:.0f} of its {budget:.0f} seconds"
        kind = Doubt if self.steps() < _FEW_STEPS else str
        if budget and position.step < _FEW_STEPS:
            yield kind(f"only {position.step} steps fitted into the time; raise --minutes")
        elif kind is Doubt:
            yield Doubt(
                f"the model is hardly trained, with {self.steps()} steps in all; raise "
                "optim.iterations, or give --minutes"
            )
        if position.restarted_walkers and not self.manifest.shipped:  # whose page gives its errors
            yield (
                f"training restarted {position.restarted_walkers} walker(s) that had strayed far "
                "from the nuclei, where ψ may have false weight"
            )
        if position.dropped_walkers or position.dropped_steps:
            yield (
                f"training dropped {position.dropped_walkers} non-finite walkers and "
                f"{position.dropped_steps} steps"
            )
        yield from position.warnings


def _broken_bounds(
    molecule: Molecule, estimate: Estimate, excitation: float, bounds: Bounds
) -> Iterator[Doubt]:
    cure = "train on this geometry for longer, or in a new folder with another seed"
    least = estimate.energy - _SIGMAS * estimate.error
    if not molecule.state and least > bounds.hartree_fock:
        excess = 1e3 * (estimate.energy - bounds.hartree_fock)
        yield Doubt(f"the energy is {excess:.1f} mHa above Hartree-Fock; {cure}")
    elif least > bounds.reference + _ABOVE_REFERENCE:
        excess = 1e3 * (estimate.energy - bounds.reference)
        yield Doubt(f"the energy is {excess:.1f} mHa above the reference wave function's; {cure}")
    if (gain := excitation - bounds.detachment) > _UNBOUND:
        yield Doubt(
            f"it is not bound: by MP2 it gains about {1e3 * gain:.0f} mHa by losing an electron, "
            "which only the wave function's form holds; check the charge, or add its counter-ions"
        )


def _charge_norm(molecule: Molecule) -> float:
    return float(np.linalg.norm(molecule.numbers - molecule.core_electrons))
