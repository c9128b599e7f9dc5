"""What a controller or an event records reaches the caller, and no check disturbs it."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from plants import Explosive, Lag, Tank

from bioctl import Controller, DivergedError, InputError, SensorNoise, simulate, simulate_many

pytestmark = pytest.mark.filterwarnings("error::bioctl.ModelWarning")
TIMES = [0.0, 1.0, 2.0]


class Recorder(Controller):
    sample_time = 1.0

    def __init__(self, record, write):
        self.record, self.write = record, write

    def act(self, t, y):
        self.write(self.record, t)
        return {}


class Wrapper(Controller):
    sample_time = 1.0

    def __init__(self, *laws):
        self.laws = list(laws)

    def act(self, t, y):
        return self.laws[0].act(t, y)


RECORDS = {
    "list": (list, lambda r, t: r.append(t), list),
    "deque": (deque, lambda r, t: r.append(t), list),
    "set": (set, lambda r, t: r.add(t), sorted),
    "dict": (dict, lambda r, t: r.update({t: 1}), list),
    "dict of lists": (lambda: {"t": []}, lambda r, t: r["t"].append(t), lambda r: r["t"]),
    "array": (lambda: np.full(3, np.nan), lambda r, t: r.put(int(t), t), list),
    "object": (lambda: SimpleNamespace(t=[]), lambda r, t: r.t.append(t), lambda r: r.t),
}


@pytest.mark.parametrize("kind", RECORDS)
@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("runs", [None, 2])
def test_a_record_reaches_the_caller(kind, wrapped, runs):
    new, write, read = RECORDS[kind]
    law = Recorder(record := new(), write)
    chain = [SensorNoise({"x": 0.1}, 1.0), Wrapper(law) if wrapped else law]
    if runs:
        simulate_many(Lag(), 2, controller=chain, runs=runs)
    else:
        simulate(Lag(), 2, controller=chain)
    assert read(record) == TIMES


def test_a_record_grows_from_run_to_run_but_is_no_memory():
    class Counter(Recorder):
        def act(self, t, y):
            self.record.append(t)
            return {"u": len(self.record)}

    law = Counter(record := [], None)
    runs = [simulate(Lag(), 2, controller=c, dt=1)["u"].tolist() for c in (law, law, Wrapper(law))]
    assert runs == [[1, 2, 3]] * 3 and record == TIMES * 3
    record[:] = ["the caller's own"]
    assert simulate(Lag(), 2, controller=law, dt=1)["u"].tolist() == [2, 3, 4]


def test_the_record_of_a_run_that_diverged_is_kept():
    with pytest.raises(DivergedError):
        simulate(Explosive(), 3, {"x": 0.4}, controller=Recorder(seen := [], list.append))
    assert seen == TIMES


@pytest.mark.parametrize("source", [iter, lambda doses: (dose for dose in doses)])
def test_an_ensemble_takes_each_dose_once(source):
    doses, pumped = source([1, 2, 4]), source([10, 20, 30, 40, 50])

    class Pump(Controller):
        sample_time = 1.0

        def act(self, t, y):
            return {"fill": next(pumped)}

    events = dict.fromkeys([1, 2, 3], lambda y: {"V": y["V"] + next(doses)})
    runs = simulate_many(Tank(), 4, controller=Pump(), events=events, runs=2)
    assert runs.final["V"].tolist() == pytest.approx([1 + 7 + 100] * 2)


def test_an_event_with_a_memory_is_still_checked():
    doses = [1, 2]
    with pytest.raises(InputError, match="mixes the values of different runs"):
        simulate_many(Tank(), 2, events={1: lambda y: {"V": y["V"].max() + doses.pop()}}, runs=2)
