"""The models inside the package, which `pretrained:NAME` names wherever a run is read."""

from pathlib import Path

from globe_ferminet.errors import InputError

PREFIX = "pretrained:"
FIRST_ROW = PREFIX + "first-row"
MODELS = Path(__file__).resolve().parents[1] / "pretrained"


def shipped_name(run: Path) -> str:
    """`pretrained:NAME`, or nothing for a user's own folder, even one that is called so."""
    if run.resolve().parent == MODELS:
        return PREFIX + run.resolve().name
    return str(run) if str(run).startswith(PREFIX) and not run.exists() else ""


def locate(run: Path) -> Path:
    """The folder that holds a run, or the model that `pretrained:NAME` names."""
    if not (name := shipped_name(run)):
        return run
    known = {PREFIX + path.parent.name: path.parent for path in MODELS.glob("*/config.json")}
    if name not in known:
        choice = f"Choose {', '.join(sorted(known))}, or" if known else "Instead,"
        raise InputError(f"There is no model {name}. {choice} give the folder of a run.")
    return known[name]


def refuse_writing(out: Path) -> None:
    if shipped_name(out) or out.resolve().is_relative_to(MODELS):
        raise InputError(
            f"{out} stands for a shipped model, which is never written to. Choose another folder "
            "with --out; `train --init` starts from the model's parameters."
        )
