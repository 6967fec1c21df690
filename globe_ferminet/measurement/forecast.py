"""How long sampling will take, and the refusal of an error bar that is out of reach."""

from globe_ferminet.errors import InputError
from globe_ferminet.text import duration

_LONGEST = 24 * 3600.0  # seconds of sampling towards an error bar
# Lower bounds on a step's seconds, and on the standard deviation of an inexact local energy.
_FASTEST_STEP, _LEAST_STD = 1e-4, 1e-3


def refuse_hopeless_error(error: float, walkers: int, spread: float | None = None) -> None:
    """Before any work: refuses an energy's error bar that no machine's speed would reach."""
    if error:
        one_step = (spread or _LEAST_STD) / walkers**0.5
        if one_step * (_FASTEST_STEP / _LONGEST) ** 0.5 > error:
            raise InputError(
                f"An error of {error:g} hartree is out of reach: it needs over "
                f"{one_step / error * one_step / error:.0e} steps. Ask for a larger one, such as "
                "0.0001, which is 0.06 kcal/mol."
            )


def seconds_to_reach(wanted: float, reached: float, seconds: float, unit: str) -> float:
    """How much longer sampling must go on, after `seconds` gave the error bar `reached`.

    Refuses more than a day.
    """
    further = seconds * (reached / wanted * reached / wanted - 1)
    if further > _LONGEST:
        in_a_day = reached * (seconds / _LONGEST) ** 0.5
        raise InputError(
            f"An error of {wanted:g} {unit} is out of reach: it is {reached:.2g} after "
            f"{duration(seconds)}, and would need {duration(further)}. A day would give "
            f"{in_a_day:.2g}. Ask for a larger error, or for a number of steps."
        )
    return further
