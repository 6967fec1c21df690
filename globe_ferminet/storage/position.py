"""The record in each checkpoint of our trainer: the run's progress, failures and warnings."""

import dataclasses

from globe_ferminet.storage.checkpoints import Checkpoint


@dataclasses.dataclass
class Position:
    seed: int
    optimizer: str
    phase: str = "pretraining"  # then "training", once the walkers are burnt in
    pretrain_step: int = 0
    step: int = 0
    elapsed: float = 0.0  # seconds, over all restarts, without evaluations
    dropped_walkers: int = 0
    dropped_steps: int = 0
    restarted_walkers: int = 0  # that were caught far from the nuclei
    warnings: list[str] = dataclasses.field(default_factory=list)
    # For each molecule, where known: the standard deviation of its local energy that the source of
    # a fine-tuning would have been held to.
    inherited_spreads: list[float | None] = dataclasses.field(default_factory=list)
    inherited_steps: int | None = 0  # training steps of a fine-tuning's source; None if unknown

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "Position":
        return cls(**{f.name: checkpoint.record[f.name] for f in dataclasses.fields(cls)})

    def warn(self, warning: str) -> None:
        """Keeps a warning for every later result of these parameters."""
        self.warnings = [*dict.fromkeys([*self.warnings, warning])]
