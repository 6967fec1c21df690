"""The head of a report: which model, network and budget each run had."""

from collections.abc import Iterable, Sequence
from pathlib import PurePath

from globe_ferminet.reports.series import Series, grouped
from globe_ferminet.settings.hamiltonian import describe_hamiltonian
from globe_ferminet.settings.keys import Settings


def describe_run(run: Sequence[Series]) -> dict[str, str]:
    """A run's overview. In a comparison, FermiNet's networks have a folder for each molecule."""
    pseudo = sorted({symbol for entry in run for symbol in entry.molecule.pseudopotentials})
    return {
        "model": _model(run),
        "network": _network(run[0]),
        "Hamiltonian": describe_hamiltonian(pseudo) + " (valence energies)" * bool(pseudo),
        "training": _training(run),
        "evaluation": _evaluation(run),
    }


def steps_logged(run: Iterable[Series]) -> int:
    return max((int(s.history["step"][-1]) + 1 for s in run if s.history), default=0)


def _model(run: Sequence[Series]) -> str:
    first, molecules = run[0], _counted([len(run)], "molecule")
    if len({entry.path for entry in run}) > 1:
        return f"one for each of {molecules}"
    if first.result and "run" in first.result:
        return f"the parameters of {PurePath(first.result['run']).name}, evaluated on {molecules}"
    if first.settings and (start := first.settings.log.restore_path):
        return f"fine-tuned from {PurePath(start).name} on {molecules}"
    return f"one for all {molecules}" if len(run) > 1 else f"trained on {molecules}"


def _network(entry: Series) -> str:
    if not entry.settings:
        return entry.network
    sizes = entry.settings.network
    parts = []
    if entry.network in ("globe_moon", "moon", "psiformer"):
        parts.append(f"{_counted([sizes.moon.layers], 'layer')} of width {sizes.moon.width}")
    elif entry.network in ("globe_ferminet", "ferminet"):
        widths = [width for width, _ in sizes.ferminet.hidden_dims]
        parts.append(f"{_counted([len(widths)], 'layer')} of width {_span(widths)}")
    parts.append(_counted([sizes.determinants], "determinant"))
    return f"{entry.network}: {', '.join(parts)}"


def _training(run: Sequence[Series]) -> str:
    folders = grouped(run, lambda entry: entry.path)
    results = [result for members in folders if (result := members[0].result)]
    if not results:
        return f"{_counted([steps_logged(run)], 'step')} so far"
    text = _counted([r["training_steps"] for r in results], "step") + " each" * (len(folders) > 1)
    if settings := run[0].settings:
        text += _method(settings)
    if seconds := [r["training_seconds"] for r in results if "training_seconds" in r]:
        text += f"; {sum(seconds):,.0f} s in all"
    return text


def _method(settings: Settings) -> str:
    text = f" ({settings.optim.optimizer}, batch of {settings.batch_size:,})"
    if settings.pretrain.iterations:
        text += f" after {settings.pretrain.iterations:,} of pretraining"
    return text


def _evaluation(run: Sequence[Series]) -> str:
    if not (results := [entry.result for entry in run if entry.result]):
        return "none yet"
    steps, walkers = (
        _counted([r[f"{noun}s"] for r in results], noun) for noun in ("step", "walker")
    )
    return f"{steps} of {walkers} for each molecule; backend {results[0]['backend']}"


def _counted(counts: Sequence[int], noun: str) -> str:
    return f"{_span(counts)} {noun}{'' if set(counts) == {1} else 's'}"


def _span(values: Sequence[int]) -> str:
    return " to ".join(f"{value:,}" for value in sorted({min(values), max(values)}))
