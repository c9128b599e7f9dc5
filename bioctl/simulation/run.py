"""The one loop that joins a plant and its controllers. `_run` is the place to start reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bioctl._numerics.loop.closed_loop import ClosedLoop
from bioctl._numerics.loop.preflight import check_laws, check_sensors
from bioctl._numerics.loop.record import MAX_VALUES, Table, Watch
from bioctl._numerics.loop.solver import Solver
from bioctl._numerics.timetable import MAX_STEPS, row_times, stretches
from bioctl.errors import DivergedError, check_count
from bioctl.simulation.controller import Controller
from bioctl.simulation.delay import delay_times
from bioctl.simulation.ensemble import Ensemble
from bioctl.simulation.plant import Plant

__all__ = ["MAX_STEPS", "MAX_VALUES", "simulate", "simulate_many"]


def simulate(
    plant: Plant,
    t_end: float | None = None,
    x0: Any = None,
    inputs: Mapping[str, Any] | None = None,
    controller: Controller | Sequence[Controller] | None = None,
    *,
    dt: float | None = None,
    times: ArrayLike | None = None,
    step: float | Literal["adaptive"] | None = None,
    tolerance: float = 1e-9,
    events: Mapping[float, Any] | None = None,
) -> pd.DataFrame:
    """Run a plant from time 0, in open or closed loop.

    Parameters
    ----------
    plant
        A plant of `bioctl.models`, or your own subclass of `Plant`.
    t_end
        Length of the run in hours.
    x0
        Initial states, by name or in order. Those not given keep the plant's own.
    inputs
        For each input a number, a schedule of steps (``{time: value}``, pairs or `Steps`), or
        a function of time. An input is nominal if it is not named, and before its schedule
        starts. Scheduled steps are hit exactly. A function is first read at 20,000 times or
        more, and at every row, to find its jumps and bumps; a pulse that falls between all of
        those cannot be seen, so give very short ones as a schedule.
    controller
        A `Controller`, or a list of them that act in order (sensor, observer, law, valve).
    dt
        Hours between rows. By default a round number that gives 1,000 to 2,500 rows, or the
        shortest sample time if that is less.
    times
        The rows' times, instead of `t_end` and `dt`.
    step
        The longest Runge-Kutta step, or ``"adaptive"`` for the stiff solver LSODA. By default
        a sampled loop, or a plant of over 50 states, takes the plant's `max_step` if it has
        one, and everything else is adaptive.
    tolerance
        Relative tolerance of the adaptive solver.
    events
        Jumps in the plant's states, such as a bolus, a sample or a harvest, by time:
        ``{5.0: lambda y: {"S": y["S"] + 5}}``. Each gets the true signals just before it, and
        returns the states that change. The row and the samples at that time come after the jump.

    Returns
    -------
    DataFrame
        States, inputs, outputs and the controllers' signals, indexed by time in hours.

    Raises
    ------
    InputError
        For bad input, and for a run of more than 5 million rows, samples or steps, or with
        more than 200 million numbers in its result.
    DivergedError
        If a state or input leaves its valid range, on a row or between rows. It names the
        time and the variable.

    Examples
    --------
    >>> from bioctl.models import XanthanReactor
    >>> run = simulate(XanthanReactor(), t_end=35, inputs={"w_cold": {0: 0, 12: 15}})
    >>> print(run.loc[24.0, ["T", "w_cold"]].round(1).to_dict())
    {'T': 29.1, 'w_cold': 15.0}
    """
    loop = ClosedLoop(plant, x0, inputs, controller, None, events)
    table, _ = _run(loop, t_end, dt, times, step, tolerance)
    return pd.DataFrame(table.values, table.index, table.columns, copy=False)


def simulate_many(
    plant: Plant,
    t_end: float | None = None,
    x0: Any = None,
    inputs: Mapping[str, Any] | None = None,
    controller: Controller | Sequence[Controller] | None = None,
    *,
    runs: int,
    dt: float | None = None,
    times: ArrayLike | None = None,
    step: float | Literal["adaptive"] | None = None,
    tolerance: float = 1e-9,
    events: Mapping[float, Any] | None = None,
) -> Ensemble:
    """Advance many runs together, through the same equations as `simulate`.

    Any parameter, initial state, input value or controller setting may be an array with one
    entry for each of the `runs`. A run that diverges is marked in the result, and the others
    go on. A column of a table of cases serves as such an array, and a Series whose index is named
    ``time`` is a schedule. Equations that mix the runs are refused. The remaining arguments are
    those of `simulate`.

    Examples
    --------
    >>> from bioctl.models import XanthanReactor
    >>> reactors = XanthanReactor(heat_O2=[0, 450, 450_000])  # the last one boils
    >>> batches = simulate_many(reactors, t_end=20, runs=3)
    >>> batches.failed.tolist()
    [False, False, True]
    >>> batches.failures[2].variable
    'T'
    """
    check_count(runs, "runs", MAX_STEPS)
    loop = ClosedLoop(plant, x0, inputs, controller, int(runs), events)
    table, failures = _run(loop, t_end, dt, times, step, tolerance)
    table.values[:, :, list(failures)] = np.nan
    return Ensemble(table.index, table.columns, table.values, dict(sorted(failures.items())))


@np.errstate(all="ignore")  # a run that blows up is reported by the watch
def _run(
    loop: ClosedLoop, t_end: Any, dt: Any, times: Any, step: Any, tolerance: float
) -> tuple[Table, dict[int, DivergedError]]:
    """Go from event to event: let the controllers act, record, and integrate to the next."""
    sample_times = {i: c.sample_time for i, c in enumerate(loop.chain) if c.sample_time}
    rows = row_times(t_end, dt, times, list(sample_times.values()))
    solver = Solver(loop, step, tolerance, rows, sampled=bool(sample_times))
    steps, delays = (
        loop.step_times() + solver.jumps,
        delay_times(loop.chain, loop.functions, rows[-1]),
    )
    z, hold, watch, names = loop.z0, loop.hold0, Watch(loop.runs), set[str]()
    check_laws(loop)
    check_sensors(loop)
    for span, due, stepped in stretches(rows, sample_times, steps, delays):
        # 1. At the event, states jump, schedules step and controllers act.
        t = span[0]
        if delays and t > 0:
            loop.remember(t, z, hold, before=True)
        if t in loop.events:
            after = loop.jump(t, z, hold)
            watch.fail(watch.faults([t], after[None], loop.layout))
            z = np.where(watch.alive, after, z)
        hold = loop.act(t, z, hold, due, stepped)
        if delays:
            loop.remember(t, z, hold)
        if not all(map(names.issuperset, hold.returned)):
            names.update(hold.signals)
            loop.check_links(hold)
        if t == 0:
            loop.check_wiring(t, z, hold)
            table = Table(loop, rows, hold)
        watch.fail(watch.faults([t], table.write(t, z, hold)[None], loop.inputs))
        if len(span) == 1:
            break

        # 2. Carry the states to the next event.
        path, suspects = solver.advance(span, z, hold, watch.alive)
        faults = watch.faults(span, path, loop.layout) | solver.stalled

        # 3. Record the rows on the way. An input out of range explains a later fault of a state,
        #    so it is reported first.
        sound = span.index(faults[0].time) if faults and not loop.runs else -1
        inputs = [
            table.write(t, state, loop.act(t, state, hold) if loop.varies else hold)
            for t, state in zip(span[1:sound], path[1:sound], strict=True)
        ]
        if inputs and loop.varies:
            watch.fail(watch.faults(span[1:sound], np.array(inputs), loop.inputs))
        watch.fail(faults)
        if suspects:
            solver.look_between(span, z, hold, watch, suspects)

        # 4. A run that has diverged stays where it was, so that the others can go on.
        z = np.where(watch.alive, path[-1], z) if watch.failures else path[-1]
    loop.check_wiring(t, z, hold)
    return table, watch.failures
