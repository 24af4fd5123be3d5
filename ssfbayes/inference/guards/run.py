"""From a finished fit to its notices. They are given as warnings, and saved with the fit."""

from collections.abc import Callable

from ssfbayes.errors import InputError, Notice
from ssfbayes.inference.guards import states
from ssfbayes.inference.guards.coding import arbitrary_coding
from ssfbayes.inference.guards.dependence import (
    effects_of_single_steps,
    narrow_intervals,
    traits_without_effects,
)
from ssfbayes.inference.guards.fix_success import uneven_fix_success
from ssfbayes.inference.integration_error.accuracy import too_few_points
from ssfbayes.inference.results.fit import Fit
from ssfbayes.machine.blas import one_blas_thread

# Each finds in `fit.warnings` what those above it said. One that cannot apply gives [] or an InputError.
GUARDS: list[Callable[[Fit], list[Notice]]] = [
    too_few_points,
    states.nearly_empty_states,
    states.second_optimum,
    states.states_out_of_order,
    states.steps_within_a_cell,
    states.short_steps_dropped,
    uneven_fix_success,
    effects_of_single_steps,
    traits_without_effects,
    narrow_intervals,
    arbitrary_coding,
]


@one_blas_thread()
def run_guards(fit: Fit) -> None:
    """Add every guard's notices to `fit.warnings`. For fits that users get, not for internal refits."""
    for guard in GUARDS:
        try:
            fit.warnings += guard(fit)
        except InputError:
            continue
        except Exception as error:  # a fit may have taken hours, and must outlive a fault in its guard
            text = (
                f"The fit is complete, but its test for '{guard.__name__.replace('_', ' ')}' failed "
                f"({type(error).__name__}: {error}), so that problem is not ruled out. Please report this."
            )
            fit.warnings.append(Notice(text, "guard-failed"))
