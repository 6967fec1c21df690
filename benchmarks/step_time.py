"""`make bench`: our step beside FermiNet's and Psiformer's, at full size with 256 walkers."""

import argparse

import numpy as np

from benchmarks.measure import in_new_process
from globe_ferminet.plugin import ferminet_installed
from globe_ferminet.runs.config import PRESETS

FOLX_CHUNKS = (2, 8)
QUICK = PRESETS["quick"] | {"mcmc.steps": 5}


def steps() -> None:
    rate = in_new_process("matrix_product_rate", "LiH")["flops"]
    print(f"A large matrix product runs at {rate / 1e9:.0f} GFLOP/s.")
    if not ferminet_installed():
        print("FermiNet is not installed, so only our own figures follow.")
    for system, rivals in [("LiH", ["ferminet"]), ("H10", ["ferminet", "psiformer"])]:
        ours = in_new_process("split_step", system)
        print(f"{system}, globe_moon: {_summary(ours)}")
        for part, (seconds, flops) in ours["parts"].items():
            print(f"    {part:13}{seconds:7.3f} s, {flops / seconds / rate:4.0%} of that rate")
        for rival in rivals if ferminet_installed() else []:
            theirs = in_new_process("stock_step", system, {"network.network_type": rival})
            print(
                f"{system}, {rival}: {_summary(theirs)}; "
                f"ours / theirs = {ours['step'] / theirs['step']:.2f}"
            )


def laplacian() -> None:
    for system in ("H10", "N2"):
        ours = in_new_process("local_energies", system)
        trials = [
            in_new_process(
                "local_energies",
                system,
                {"optim.laplacian": "folx", "optim.max_vmap_batch_size": chunk},
            )
            for chunk in FOLX_CHUNKS
        ]
        folx = min(trials, key=lambda trial: trial["seconds"])
        difference = np.abs(np.array(ours["energies"]) / folx["energies"] - 1)
        print(
            f"{system} local energy: {ours['seconds']:.2f} s, "
            f"folx at its better chunk {folx['seconds']:.2f} s, "
            f"ratio {folx['seconds'] / ours['seconds']:.1f}; relative difference: median "
            f"{np.median(difference):.0e}, largest {difference.max():.0e}"
        )


def memory() -> None:
    figures = in_new_process("whole_step", "LiH", {"batch_size": 4096})
    print(f"LiH with 4096 walkers: {_summary(figures)}")


def many_molecules() -> None:
    quick = QUICK | {"batch_size": 128}
    for label, system in [
        ("H20 alone", "H20"),
        *(
            (f"{10 * g} geometries of H2 to H20", "+".join(f"H{n}*{g}" for n in range(2, 21, 2)))
            for g in (2, 10)
        ),
    ]:
        figures = in_new_process("whole_step", system, quick)
        print(f"{label}, quick network, {figures['buckets']} bucket(s): {_summary(figures)}")


def sizes() -> None:
    atoms, seconds = [4, 10, 20, 40], []
    for count in atoms:
        figures = in_new_process("whole_step", f"H{count}", QUICK | {"batch_size": 64})
        seconds.append(figures["step"])
        print(f"H{count}, quick network, 64 walkers: {_summary(figures)}")
    whole, upper = (np.polyfit(np.log(atoms[k:]), np.log(seconds[k:]), 1)[0] for k in (0, 2))
    print(f"Step time grows as N^{whole:.1f} over the range, and as N^{upper:.1f} at its top.")


def _summary(figures: dict[str, float]) -> str:
    return "step {step:.3f} s, compile {compile:.0f} s, peak {gigabytes:.1f} GB".format(**figures)


if __name__ == "__main__":
    parts = {f.__name__: f for f in (steps, laplacian, memory, many_molecules, sizes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
