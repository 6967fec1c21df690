"""What a reader must know before using a report's numbers: warnings, and notes on the table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from globe_ferminet.chemistry.formulas import readable_formula
from globe_ferminet.reports.active_spaces import relative_imbalances
from globe_ferminet.reports.energy_tables import ABOVE_LOWEST, WITHIN_RUN, Table
from globe_ferminet.reports.overview import steps_logged
from globe_ferminet.reports.reactions import Reaction
from globe_ferminet.reports.relative import above_lowest, above_reference
from globe_ferminet.reports.series import Series, by_formula, by_run, grouped
from globe_ferminet.text import listed

_RESOLVED_ERRORS = 2


def report_warnings(series: Sequence[Series], reactions: Sequence[Reaction]) -> list[str]:
    texts = [f"{one.equation}: {text}" for one in reactions for text in one.warnings]
    texts += dict.fromkeys(text for own in relative_imbalances(series).values() for text in own)
    return [f"{text}." for text in texts] + _run_warnings(series)


def _run_warnings(series: Sequence[Series]) -> list[str]:
    """The warnings of the training, then those of the evaluation, each once for a run."""
    runs, lines = by_run(series), []
    for run in runs:
        affected = defaultdict(list)
        for entry in run:
            for message in entry.result["warnings"] if entry.result else []:
                affected[message].append(entry.name)
        own = [text for part in grouped(run, lambda s: s.path) for text in _training_warnings(part)]
        own += [f"{listed(names)}: {message}." for message, names in affected.items()]
        lines += [f"{run[0].run_name}: " * (len(runs) > 1) + text for text in own]
    return list(dict.fromkeys(lines))


def table_notes(series: Sequence[Series], table: Table) -> list[str]:
    notes = []
    if any(entry.result for entry in series):
        notes.append("± is one standard error. It is statistical, and leaves out the model's bias.")
    if ABOVE_LOWEST in table.header:
        notes.append(
            "Relative energies are above the lowest of the same formula and charge, over all "
            "geometries, spins and runs here. Their errors include the lowest's."
        )
    if WITHIN_RUN in table.header:
        notes.append("Within its run, each energy is above that run's own lowest.")
    return [*notes, *_ties(series), *_credits(series)]


def _training_warnings(members: Sequence[Series]) -> Iterator[str]:
    result, settings, logged = members[0].result, members[0].settings, steps_logged(members)
    planned = settings.planned_steps if settings else 0
    if not result:
        done = f"{logged:,} of {planned:,}" if planned else f"{logged:,}"
        yield f"Not evaluated yet, with {done} steps logged. If it has stopped, run it again."
        return
    steps = result["training_steps"]
    if logged > steps:
        yield f"The energies are from step {steps:,}, and training has since reached {logged:,}."
    elif steps < planned:
        yield f"The energies are from step {steps:,} of the {planned:,} planned."
    walkers, updates = result.get("dropped_walkers", 0), result.get("dropped_steps", 0)
    if walkers or updates:
        yield f"Training dropped {walkers:,} non-finite walkers and {updates:,} steps."


def _ties(series: Sequence[Series]) -> Iterator[str]:
    """The lowest of several noisy energies may be lowest by chance."""
    relative, several_runs = above_lowest(series), len(by_run(series)) > 1
    close = [s for s, (gap, _) in relative.items() if gap.value < _RESOLVED_ERRORS * gap.error]
    names = [
        entry.name + f" ({entry.run_name})" * several_runs
        for group in by_formula(close)
        for entry in group
    ]
    if names:
        yield f"Within two errors of the lowest, so not resolved from it: {listed(names)}."


def _credits(series: Sequence[Series]) -> Iterator[str]:
    formulas = defaultdict(list)
    for entry in above_reference(series):
        if reference := entry.reference:
            credit = f"{reference.method}; {reference.source}"
            formulas[credit].append(readable_formula(entry.molecule.symbols))
    for credit, names in formulas.items():
        yield f"Reference for {', '.join(dict.fromkeys(names))}: {credit}."
