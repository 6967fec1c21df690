"""`make bench`: the time of a step and of its parts, beside FermiNet's and Psiformer's."""

import argparse

import numpy as np

from benchmarks.systems import recipe
from benchmarks.turns import side_by_side
from globe_ferminet.plugin import ferminet_installed
from globe_ferminet.settings.presets import PRESETS

FOLX_CHUNKS = (2, 8)
NARROW_HEADS = {"network.globe.head_width": 128}
QUICK = PRESETS["quick"] | {"mcmc.steps": 5}


def steps() -> None:
    if not ferminet_installed():
        print("FermiNet is not installed, so only our own figures follow.")
    for system, names in [("LiH", ["ferminet"]), ("H10", ["ferminet", "psiformer"])]:
        rivals = names if ferminet_installed() else []
        ours, narrow, *others = side_by_side(
            ("split_step", system, {}),
            ("whole_step", system, NARROW_HEADS),
            *(("stock_step", system, {"network.network_type": rival}) for rival in rivals),
            rounds=11,
        )
        rate = ours["rate"]
        print(f"{system}, globe_moon: {_summary(ours)}")
        print(f"    A large matrix product runs at {rate / 1e9:.0f} GFLOP/s.")
        for part, (seconds, flops) in ours["parts"].items():
            # The number of moves is not compiled in, so their products cannot be counted.
            share = "" if part == "sampling" else f", {flops / seconds / rate:4.0%} of that rate"
            print(f"    {part:13}{seconds:7.3f} s{share}")
        print(f"{system}, globe_moon with narrow heads: {_summary(narrow)}")
        for rival, theirs in zip(rivals, others, strict=True):
            ratios = [f"{own['seconds'] / theirs['seconds']:.2f}" for own in (ours, narrow)]
            print(f"{system}, {rival}: {_summary(theirs)}; ours / theirs = {', '.join(ratios)}")


def guided() -> None:
    for system in ("water", "N2"):
        jobs = [("whole_step", system, recipe(system, preset)) for preset in ("guided", "standard")]
        ours, papers = side_by_side(*jobs, rounds=31)
        print(f"{system}, guided_moon: {_summary(ours)}")
        ratio = ours["seconds"] / papers["seconds"]
        print(f"{system}, globe_moon with `standard`: {_summary(papers)}; ratio {ratio:.2f}")


def forces() -> None:
    for system in ("water", "N2"):
        jobs = [
            ("frozen_step", system, recipe(system) | {"observables.forces": f})
            for f in (False, True)
        ]
        energy, both = side_by_side(*jobs, rounds=15)
        ratio = both["seconds"] / energy["seconds"]
        print(f"{system}, energy: {_summary(energy)}")
        print(f"{system}, energy and forces: {_summary(both)}; ratio {ratio:.2f}")


def mixed_sizes() -> None:
    mixed, large = side_by_side(*(("whole_step", s, {}) for s in ("N2+H2*3", "N2*4")), rounds=11)
    print(f"N2 with three H2: {_summary(mixed)}")
    print(f"Four N2: {_summary(large)}; ratio {mixed['seconds'] / large['seconds']:.3f}")


def cores() -> None:
    values = QUICK | {"batch_size": 512, "mcmc.steps": 8}  # as configs/dissimilar.py
    tasks = "whole_step", "independent_products"
    jobs = [(task, "dissimilar", values | {"cores": n}) for task in tasks for n in (1, 2)]
    one, two, alone, both = (figures["seconds"] for figures in side_by_side(*jobs, rounds=41))
    print(f"The dissimilar set: {one:.3f} s on one core, {two:.3f} s on two; ratio {one / two:.2f}")
    print(f"    Independent matrix products, the most that the machine gives: {alone / both:.2f}")


def pretraining() -> None:
    values = QUICK | {"batch_size": 32, "pretrain.batch_size": 0}
    jobs = [(task, "benzene", values) for task in ("pretraining_step", "whole_step")]
    fit, whole, energy = side_by_side(*jobs, ("local_energies", "benzene", values))
    print(
        f"Benzene, quick network: pretraining step {fit['seconds']:.3f} s, "
        f"VMC step without its local energies {whole['seconds'] - energy['seconds']:.3f} s"
    )


def laplacian() -> None:
    by_folx = [{"optim.laplacian": "folx", "optim.max_vmap_batch_size": n} for n in FOLX_CHUNKS]
    for system in ("H10", "N2"):
        ours, *trials = side_by_side(
            *(("local_energies", system, values) for values in [{}, *by_folx]), rounds=3
        )
        folx = min(trials, key=lambda trial: trial["seconds"])
        print(
            f"{system} local energy: {ours['seconds']:.2f} s, "
            f"folx at its better chunk {folx['seconds']:.2f} s, "
            f"ratio {folx['seconds'] / ours['seconds']:.1f}"
        )
        [exact] = side_by_side(("local_energies", system, {"precision": "float64"}), rounds=1)
        for name, figures in [("ours", ours), ("folx", folx)]:
            error = np.abs(np.array(figures["energies"]) / exact["energies"] - 1)
            print(
                f"    {name} against ours in float64, relative: "
                f"median {np.median(error):.0e}, largest {error.max():.0e}"
            )


def loaded() -> None:
    trainer, psi = side_by_side(("local_energies", "N2", QUICK), ("loaded_energies", "N2", QUICK))
    print(
        f"N2 local energy, quick network: trainer {trainer['seconds']:.3f} s, "
        f"psi.local_energy {psi['seconds']:.3f} s"
    )


def large_batch() -> None:
    values = NARROW_HEADS | {"batch_size": 4096}
    for rank in (0, 512):
        [figures] = side_by_side(
            ("whole_step", "LiH", values | {"optim.spring.rank": rank}), rounds=1
        )
        print(f"LiH with 4096 walkers, narrow heads, rank {rank or 'full'}: {_summary(figures)}")


def many_molecules() -> None:
    sets = {"H20 alone": "H20"} | {
        f"{10 * g} geometries of H2 to H20": "+".join(f"H{n}*{g}" for n in range(2, 21, 2))
        for g in (2, 10)
    }
    jobs = [("whole_step", system, QUICK) for system in sets.values()]
    for label, figures in zip(sets, side_by_side(*jobs), strict=True):
        print(f"{label}, quick network, {figures['buckets']} bucket(s): {_summary(figures)}")


def sizes() -> None:
    electrons = {"CH4": 8, "C2H6": 14, "C4H10": 26, "C6H14": 38, "benzene": 30}
    jobs = [("whole_step", system, recipe(system)) for system in electrons]
    results = dict(zip(electrons, side_by_side(*jobs, rounds=3), strict=True))
    for system, figures in results.items():
        print(f"{system}, default recipe: {_summary(figures)}")
    for first in ("CH4", "C4H10"):
        growth = np.log(results["C6H14"]["seconds"] / results[first]["seconds"])
        exponent = growth / np.log(electrons["C6H14"] / electrons[first])
        print(f"From {first} to C6H14, a step's time grows as N^{exponent:.1f}.")


def _summary(figures: dict[str, float]) -> str:
    return "step {seconds:.3f} s, compile {compile:.0f} s, peak {gigabytes:.1f} GB".format(
        **figures
    )


if __name__ == "__main__":
    everything = (
        steps,
        guided,
        forces,
        mixed_sizes,
        cores,
        pretraining,
        large_batch,
        laplacian,
        loaded,
    )
    parts = {f.__name__: f for f in (*everything, many_molecules, sizes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
