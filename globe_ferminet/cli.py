"""The `globe-ferminet` command. JAX is imported only once the input has been read."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from globe_ferminet import __version__, api, console
from globe_ferminet.chemistry.molecule import BOHR_PER_UNIT, Molecule
from globe_ferminet.errors import InputError, exit_on_error
from globe_ferminet.formats.reader import read_files
from globe_ferminet.formats.settling import Options
from globe_ferminet.reports import inspection
from globe_ferminet.storage.files import file_name
from globe_ferminet.structures.structure import make_structure

_OVERRIDE = "--config."
_SIGNALLED = 130, 143  # the exit status after Ctrl-C and after SIGTERM


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="globe-ferminet", description="One neural wave function for many molecules."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, function: Any, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(function=function)
        return sub

    train = command("train", _train, "Train one model on several molecules, or resume it.")
    evaluate = command("evaluate", _evaluate, "Measure with a run's frozen parameters.")
    relax = command("relax", _relax, "Find a molecule's structure and harmonic frequencies.")
    inspect = command("inspect", _inspect, "Show how geometry files are read.")
    compare = command("compare", _compare, "Train several networks under one budget.")
    report = command("report", _report, "Write plots and a table for runs.")

    evaluate.add_argument("run", metavar="RUN")
    for sub in (train, evaluate, relax, inspect, compare):
        sub.add_argument("files", metavar="FILE", nargs="+" if sub in (inspect, relax) else "*")
        sub.add_argument(
            "--units", type=str.lower, choices=list(BOHR_PER_UNIT), help="default: angstrom"
        )
        sub.add_argument("--charge", type=int, help="for every molecule in the files")
        sub.add_argument("--spin", type=int, help="N_up - N_down, for every molecule in the files")
        sub.add_argument(
            "--spin-is-multiplicity",
            action="store_true",
            help="read spin=N in the files as 2S + 1, as OMol25 and MACE write it",
        )
    recipe = "default: a recipe sized from the molecules, with ccECP from boron on"
    for sub in (train, relax):
        sub.add_argument("--config", metavar="FILE[:PRESET]", help=recipe)
    compare.add_argument(
        "--config", default="joint.py", metavar="FILE[:PRESET]", help="default: joint.py:quick"
    )
    for sub in (train, evaluate, relax, compare):
        sub.epilog = "--config.KEY=VALUE sets a config key; docs/configuration.md lists them."
    for sub in (train, evaluate, relax, compare, report):
        sub.add_argument("--out", metavar="DIR", help="the folder to write to")
    for sub in (train, relax):
        sub.add_argument(
            "--init", metavar="RUN", help="fine-tune this run's parameters; '' starts from new ones"
        )
        sub.add_argument(
            "--minutes", type=float, help="fit the whole run, with its evaluation, into this time"
        )
    train.add_argument("--states", type=int, help="train so many of the lowest states of that spin")
    evaluate.add_argument(
        "--observables",
        metavar="A,B,...",
        help="any of forces, dipole, s2, differences and density",
    )
    evaluate.add_argument(
        "--steps", type=int, help="for each molecule; a stopped evaluation keeps its samples"
    )
    for flag, unit, whose in [
        ("--error", "HARTREE", "energy's"),
        ("--forces-error", "HARTREE/BOHR", "force's"),
        ("--dipole-error", "AU", "dipole's"),
    ]:
        aim = f"sample until every {whose} error bar is this small"
        evaluate.add_argument(flag, type=float, metavar=unit, help=aim)
    inspect.add_argument("--json", action="store_true", help="print JSON")
    compare.add_argument("--networks", required=True, metavar="A,B,...")
    budget = compare.add_mutually_exclusive_group()
    budget.add_argument("--steps", type=int, help="for each network; default: optim.iterations")
    budget.add_argument("--seconds", type=float, help="for each network, compiling included")
    report.add_argument("runs", metavar="RUN", nargs="+")
    report.add_argument(
        "--reaction",
        action="append",
        default=[],
        metavar="EQUATION",
        help="give the energy of an equation such as 'CH4 -> C + 4 H'; may be repeated",
    )
    report.add_argument(
        "--coordinate",
        default="",
        metavar="ATOMS",
        help="draw curves along the distance '1 2', an angle, a dihedral or 'out-of-plane 1 2 3 4'",
    )
    return parser


def _parse(words: Sequence[str]) -> argparse.Namespace:
    overrides, rest, queue = [], [], list(words)
    while queue:
        word = queue.pop(0)
        if word.startswith(_OVERRIDE):
            key, equals, value = word.removeprefix(_OVERRIDE).partition("=")
            if not equals:
                value = queue.pop(0) if queue and not queue[0].startswith("--") else "True"
            overrides.append((key, value))
        else:
            rest.append(word)
    args, extra = _make_parser().parse_known_args(rest)
    # argparse takes only the first run of file names.
    positional = "runs" if args.command == "report" else "files"
    getattr(args, positional).extend(word for word in extra if not word.startswith("-"))
    unknown = [word for word in extra if word.startswith("-")]
    if args.command in ("inspect", "report"):
        unknown += [_OVERRIDE + key for key, _ in overrides]
    if unknown:
        raise InputError(
            f"Unknown option {unknown[0]}. See `globe-ferminet {args.command} --help`."
        )
    args.overrides = overrides
    return args


def _molecules(args: argparse.Namespace) -> list[Molecule] | None:
    options = Options(args.units, args.charge, args.spin, args.spin_is_multiplicity)
    if args.files:
        return read_files(args.files, options)
    if options != Options():
        raise InputError(
            "--units, --charge, --spin and --spin-is-multiplicity describe geometry files. Name "
            "the files too."
        )
    return None


def _config(args: argparse.Namespace, default_prefix: str = "") -> Any:
    """The command's config. Its default folder follows from the command, which so resumes."""
    molecules = _molecules(args)
    from globe_ferminet.settings.config import flat_config, update_config
    from globe_ferminet.settings.config_files import parse_overrides, prepare_config, split_spec

    cfg = prepare_config(args.config, {"system.molecules": molecules} if molecules else {})
    path, preset = split_spec(args.config or "joint.py")
    parts = [
        Path(args.files[0]).stem if args.files else path.stem,
        *(p for p in preset if p != "quick"),
    ]
    if molecules or default_prefix or not cfg.log.save_path:
        cfg.log.save_path = f"runs/{default_prefix}{file_name('-'.join(parts))}"
    values = parse_overrides(args.overrides, flat_config(cfg))
    return update_config(cfg, values | ({"log.save_path": args.out} if args.out else {}))


def _minutes(args: argparse.Namespace) -> float | None:
    if args.minutes and "optim.iterations" in dict(args.overrides):
        raise InputError("--minutes sets the number of steps. Leave out it or optim.iterations.")
    return args.minutes


def _train(args: argparse.Namespace) -> None:
    api.train(minutes=_minutes(args), config=_config(args), init=args.init, states=args.states)


def _relax(args: argparse.Namespace) -> None:
    api.relax(None, minutes=_minutes(args), config=_config(args, "relax-"), init=args.init)


def _evaluate(args: argparse.Namespace) -> None:
    molecules = _molecules(args)
    from globe_ferminet.settings.config_files import parse_overrides

    overrides = parse_overrides(args.overrides, {})
    api.evaluate(
        args.run,
        molecules,
        steps=args.steps,
        error=args.error,
        forces_error=args.forces_error,
        dipole_error=args.dipole_error,
        observables=args.observables,
        out=args.out,
        overrides=overrides,
    )


def _inspect(args: argparse.Namespace) -> None:
    records = [inspection.describe(make_structure(m)) for m in _molecules(args) or []]
    print(
        json.dumps(records, indent=1)
        if args.json
        else "\n\n".join(map(inspection.as_text, records))
    )


def _compare(args: argparse.Namespace) -> None:
    cfg = _config(args, "compare-")
    from globe_ferminet.networks.registry import FERMINET_NETWORKS
    from globe_ferminet.plugin import ferminet_installed, stock
    from globe_ferminet.plugin.backend import default_backend
    from globe_ferminet.plugin.host_keys import require_working_trainer
    from globe_ferminet.runs import comparison
    from globe_ferminet.settings.config import read_request
    from globe_ferminet.settings.molecules import config_molecules

    molecules = config_molecules(cfg)
    request = comparison.with_budget(read_request(cfg), args.steps, args.seconds)
    names = [name.strip() for name in args.networks.split(",") if name.strip()]
    train_stock = stock.train_stock if ferminet_installed() else None
    if train_stock and set(names) & set(FERMINET_NETWORKS):
        require_working_trainer()
    comparison.compare(request, molecules, names, default_backend(), train_stock)


def _report(args: argparse.Namespace) -> None:
    from globe_ferminet.reports.report import report_runs

    out = Path(args.out) if args.out else None
    report_runs([*map(Path, args.runs)], out, args.reaction, args.coordinate)


def main(words: Sequence[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with exit_on_error(), console.on_screen():
            args = _parse(sys.argv[1:] if words is None else words)
            api.tune_process()
            args.function(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(141) from None
    except SystemExit as stop:
        if words is None and isinstance(stop.code, int) and stop.code in _SIGNALLED:
            _exit_at_once(stop.code)
        raise


def _exit_at_once(status: int) -> None:
    """Python would wait for the compiler's threads, which nothing can interrupt."""
    jax = sys.modules.get("jax")
    if jax and not jax.distributed.is_initialized():  # several hosts must take leave of each other
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError):
                stream.flush()
        os._exit(status)
