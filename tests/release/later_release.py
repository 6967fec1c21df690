"""Stands in for the next release, which adds a key, changes constants and raises the format."""

import dataclasses

from globe_ferminet.constraints import NonNegative
from globe_ferminet.sampling.moves import SamplerSettings
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.storage import checkpoints, migration, records


@dataclasses.dataclass(frozen=True)
class LaterSampler(SamplerSettings):
    novelty: NonNegative = 1.0


def install(monkeypatch):
    number = migration.FORMAT_VERSION + 1
    monkeypatch.setitem(migration.STEPS, number, migration.Step({"mcmc.novelty": 0.0}))
    for module in (migration, records, checkpoints):
        monkeypatch.setattr(module, "FORMAT_VERSION", number)
    constants = {"shells": (6, 5, 3), "elements": 54, "reach": 2.0, "tail": 1.0, "pair_radius": 1.0}
    values = {f"network.guided.form.{name}": value for name, value in constants.items()}
    schema = with_values(
        Settings(mcmc=LaterSampler()), values | {"network.globe.form.elements": 36}
    )
    defaults = tuple(getattr(schema, field.name) for field in dataclasses.fields(Settings))
    monkeypatch.setattr(Settings.__init__, "__defaults__", defaults)
