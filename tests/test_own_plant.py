"""Slips and corner cases on a reader's own plant: each gives the right value, or says why not."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from plants import Chemostat, Haldane, Lag, Liebig, Tank

import bioctl
from bioctl import (
    PID,
    Controller,
    DivergedError,
    InputError,
    ModelWarning,
    Plant,
    SensorNoise,
    Steps,
    Tuning,
    Variable,
    linearize,
    simulate,
    simulate_many,
)
from bioctl.models import ExtractiveFermenter, FedBatchReactor, TubularReactor
from bioctl_data import fit_step

pytestmark = pytest.mark.filterwarnings("error::bioctl.ModelWarning")
either_solver = pytest.mark.parametrize("step", ["adaptive", 0.05])


def law(function, every=0.5):
    class Own(Controller):
        sample_time = every

        def act(self, t, y):
            return function(t, y)

    return Own()


@pytest.mark.parametrize("chunk", [7, 1])
def test_a_column_of_cases_is_a_value_for_each_run(chunk):
    def study(cases):
        loop = PID("S", "D", cases["S"], Tuning(0.1, 3), limits=(0, 0.4))
        given = {"inputs": {"S_in": cases["S_in"]}, "controller": loop, "runs": len(cases)}
        return simulate_many(Chemostat(), 200, dt=200, **given).final

    cases = bioctl.uniform_cases({"S_in": (8, 15), "S": (1, 3)}, runs=10, seed=0)
    found = bioctl.monte_carlo(study, cases, chunk=chunk)
    np.testing.assert_allclose(found["X"], (cases["S_in"] - cases["S"]) / 2, rtol=1e-5)


def test_a_series_that_is_plainly_a_schedule_stays_one():
    def volumes(series):
        return simulate_many(Tank(), 10, inputs={"fill": series}, runs=2).final["V"].tolist()

    hourly = pd.Series([0.0, 2.0], name="fill")
    assert volumes(pd.Series({0: 0, 5: 2})) == pytest.approx([11, 11])
    assert volumes(hourly.rename_axis("time")) == volumes(Steps(hourly)) == pytest.approx([19, 19])
    assert volumes(hourly) == pytest.approx([1, 21])
    with pytest.raises(InputError, match="could be a schedule, or a value for each"):
        volumes(hourly.set_axis([8, 3]))
    for series, volume in [(hourly.set_axis([3, 8]), 5), (pd.Series([0, 2], [0, 1]), 19)]:
        with pytest.warns(ModelWarning, match="is read as a schedule"):
            assert volumes(series) == pytest.approx([volume, volume])
    with pytest.warns(ModelWarning, match="is read as a value for each run"):
        assert volumes(hourly.rename(None)) == pytest.approx([1, 21])
    with pytest.warns(ModelWarning, match="3 rows for 2 runs"):
        volumes(pd.Series([1, 2, 3], name="fill"))


@pytest.mark.parametrize("own", [False, True])
def test_a_bump_in_time_is_not_stepped_over_by_a_continuous_law(own):
    def bump(t):
        return math.sin(math.pi * (t - 70) / 2) ** 2 if 70 < t < 72 else 0.0

    loop = (
        law(lambda t, y: {"u": bump(t) - y["x"]}, None) if own else PID("x", "u", bump, Tuning(1))
    )
    area = bioctl.metrics.integral(simulate(Lag(), 100, controller=loop)["x"])
    assert area == pytest.approx(2 / 3, rel=1e-4)  # the loop's gain, times the bump's area of 1


@either_solver
@pytest.mark.parametrize(
    "flow, volume",
    [
        (lambda t: 30.0 * (t > 1 and t % 24 < 1 / 30), 4),
        (lambda t: 0.1 * t + 50.0 * (math.pi < t <= math.pi + 0.02), 501),
        (lambda t: math.exp(-(((t - 41.37) / 0.02) ** 2)) / (0.02 * math.sqrt(math.pi)), 1),
    ],
)
def test_no_pulse_of_a_function_is_lost(step, flow, volume):
    run = simulate(Tank(), 100, inputs={"fill": flow}, dt=50, step=step)
    assert run["V"].iloc[-1] == pytest.approx(1 + volume, abs=1e-4)


def test_rates_that_mix_runs_are_refused_wherever_runs_are_batched():
    assert simulate(Liebig(), 1)["X"].iloc[-1] == pytest.approx(4)
    planner = {"horizon": 4, "moves": 4, "move_penalty": 5, "limits": (0.05, 0.4)}
    for call in [
        lambda: simulate_many(Liebig(), 1, runs=3),
        lambda: simulate(
            Liebig(), 1, controller=bioctl.RecedingHorizon(Liebig(), "S", "D", 3, **planner)
        ),
        lambda: bioctl.optimal_input(Liebig(), lambda y: y["X"], "D", 1, (0, 0.4), 2),
        lambda: bioctl.optimal_input(Chemostat(), lambda y: np.max(y["X"]), "D", 1, (0, 0.4), 2),
        lambda: simulate_many(Lag(), 1, controller=law(lambda t, y: {"u": y["x"].mean()}), runs=2),
        lambda: simulate_many(Lag(), 1, events={0.5: lambda y: {"x": y["x"].sum()}}, runs=2),
    ]:
        with pytest.raises(InputError, match="mixes the values of different runs.*np.minimum"):
            call()


@pytest.mark.parametrize(
    "rate, message",
    [
        (lambda k, x: -np.min([k, 3 * k]) * x, "mixes the values"),
        (lambda k, x: -k * max(x, 0), "fails on many runs.*np.where"),
        (lambda k, x: -k.__imul__(2) * x, "changes a parameter in place"),
    ],
)
def test_other_ways_to_mix_runs(rate, message):
    @dataclass(frozen=True)
    class Decay(Plant):
        k: float = 1.0
        states = (Variable("x", 1.0),)

        def rates(self, x, u):
            return (rate(self.k, x[0]),)

    with pytest.raises(InputError, match=message):
        simulate_many(Decay(k=[1, 2]), 1, runs=2)


@either_solver
def test_rates_and_laws_may_change_their_arguments(step):
    class Millilitres(Tank):
        def rates(self, x, u):
            (V,), (fill, _) = x, u
            fill /= 1000
            V += 273
            return (fill,)

    def careless(t, y):
        V = y["V"]
        V -= 100
        return {"drain": 0 * V}

    flows = np.array([100.0, 200.0])
    for loop in (None, law(careless), law(careless, None)):
        runs = simulate_many(Millilitres(), 10, None, {"fill": flows}, loop, runs=2, step=step)
        assert runs.final["V"].tolist() == pytest.approx([2, 3]) and flows.tolist() == [100, 200]
    best = bioctl.optimal_input(
        Millilitres(), lambda y: -((y["V"] - 2) ** 2), "fill", 10, (0, 500), 1
    )
    assert best.schedule(0) == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("reset_time", [0.01, 0.04, 0.3])
def test_slowly_sampled_anti_windup_stays_at_the_limit_and_lets_go(reset_time):
    tuning = Tuning(2 * reset_time, reset_time)
    loop = PID("x", "u", {0: 2.4, 5: 1}, tuning, (0, 1), sample_time=0.1)
    u = simulate(Lag(tau=0.01), 6, controller=loop, dt=0.1)["u"]
    assert (u.loc[3:4.9] == 1).all() and u[5.2] < 1


def test_a_rule_gets_no_dead_time_that_is_only_round_off():
    run = simulate(Lag(), 8, inputs={"u": {1: 1}}, dt=0.1)
    model = fit_step(run.index, run["u"], run["x"])
    with pytest.raises(InputError, match="half a sample"):
        bioctl.simc(model.slope, model.dead_time)


def test_t2_contributions_blame_the_faulty_sensor():
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(500, 1)) + rng.normal(size=(500, 5)) * [0.2, 0.3, 0.4, 0.5, 0.6]
    monitor, faults = bioctl.PCAMonitor(1).fit(normal), 20 * np.eye(5)
    shares = monitor.t2_contributions(faults)
    assert shares.argmax(axis=1).tolist() == [0, 1, 2, 3, 4]
    scores = monitor.transform(faults)[:, 0]
    np.testing.assert_allclose(shares.sum(axis=1), scores**2 / monitor.eigenvalues_[0])


def test_linearize_takes_the_inputs_that_belong_to_its_state():
    plant = Chemostat()
    row = simulate(plant, 300, inputs={"D": 0.1}).iloc[-1]
    for state in (row, plant.steady_state(D=0.1)):
        gain = linearize(plant, measured=["X", "S"], state=state).gain()
        np.testing.assert_allclose(gain, [[-3.125, 0.5], [6.25, 0]], rtol=1e-6)
    with pytest.warns(ModelWarning, match="not at rest here: X"):
        linearize(plant, state=row, inputs={"D": 0.25})


@pytest.mark.parametrize("D", [0.1, 0.15, 0.23, 0.3])
def test_round_off_is_not_scaled_into_a_pairing(D):
    class Aerobic(Plant):
        states = (*Chemostat().states, Variable("O", 5.0))
        inputs = (*Chemostat().inputs, Variable("kLa", 200.0))

        def rates(self, x, u):
            uptake = 500 * Chemostat().growth(*x[:2]) * x[0]
            return *Chemostat().rates(x[:2], u[:2]), u[2] * (7.5 - x[2]) - uptake

    model = linearize(Aerobic(), ["S_in", "kLa"], ["S", "O"], inputs={"D": D})
    for gain in (model.gain(), model.relative().gain()):  # mu(S) = D fixes S
        with pytest.raises(InputError, match="singular"):
            bioctl.pairings(gain)
    with pytest.warns(ModelWarning, match="row 0 is tiny"):
        bioctl.rga([[1e-16, -3e-17], [D, 2]])


@either_solver
@pytest.mark.parametrize("dt", [None, 0.7, 20])
def test_leaving_the_range_does_not_depend_on_dt(step, dt):
    """V = 1 + a sin(t) is negative for a while if a is over 1."""
    sizes = np.array([0.5, 0.99, 1.02, 3])
    flows = {"fill": lambda t: sizes * (1 + np.cos(t)), "drain": sizes}
    runs = simulate_many(Tank(), 7, inputs=flows, runs=4, dt=dt, step=step)
    assert runs.failed.tolist() == [False, False, True, True]
    with pytest.raises(DivergedError, match="fill"):
        simulate(Tank(), 7, inputs={"fill": lambda t: 0.98 + np.sin(t)}, dt=dt, step=step)


def test_a_slip_in_the_chain_is_caught_whatever_else_is_in_it():
    noise, pump = SensorNoise({"S": 0.01}, 0.5), bioctl.Pump("D", sample_time=0.5)
    slip, late = law(lambda t, y: {"d": 0.1}), law(lambda t, y: {"d": 0.1} if t > 1 else {})
    feed = PID("X", "S_in", 4, Tuning(1.0))
    for chain in ([noise, slip], [slip, pump], [slip, feed], [noise, late]):
        with pytest.raises(InputError, match="Did you mean 'D'"):
            simulate(Chemostat(), 3, controller=chain)
    for chain, message in [
        ([noise, law(lambda t, y: {"dilution": 0.1})], "drives nothing"),
        ([law(lambda t, y: {"D": 0.1, "Sin": 9})], "'Sin', which is no input"),
        ([law(lambda t, y: {"S": y["S"] + 5})], "use events="),
        ([bioctl.Delay("X", 1), PID("OD", "S_in", 8, Tuning(1.0), sample_time=1)], "Put it on OD"),
        ([feed, noise], "List it before the law"),
        ([bioctl.Delay("S_in", 1), feed], "List it after"),
    ]:
        with pytest.warns(ModelWarning, match=message):
            simulate(Chemostat(), 3, controller=chain)
    monitor = law(lambda t, y: {"D_seen": y["D"]})
    assert "D_seen" in simulate(Chemostat(), 1, controller=[noise, feed, monitor])


def test_two_sensors_err_independently_and_a_law_can_read_its_last_move():
    climbing = law(lambda t, y: {"D": y.applied("D") + 0.0001}, 0.1)
    chain = [SensorNoise({"X": 1}, 0.1), SensorNoise({"S": 1}, 0.1), climbing]
    run = simulate(Chemostat(), 40, controller=chain, dt=0.1, step=0.1)
    assert abs((run["X_measured"] - run["X"]).corr(run["S_measured"] - run["S"])) < 0.2
    np.testing.assert_allclose(run["D"], 0.2501 + 0.001 * run.index)


@pytest.mark.parametrize("near", [{"X": 1.0}, {"S": 1.5}])
def test_a_partial_guess_is_enough(near):
    assert Haldane(inoculum=0.01).steady_state(near=near)["S"] == pytest.approx(1.51224, rel=1e-5)


def test_a_batch_and_a_slow_washout_come_to_rest():
    assert Chemostat().steady_state(D=0)["X"] == pytest.approx(4 + 2 / 2)
    assert Chemostat().steady_state(D=0.5 * 10 / 12 + 5e-5)["S"] == pytest.approx(10)
    with pytest.warns(ModelWarning, match="far from the guess"):
        Chemostat().steady_state(near={"X": 4}, D=0.6)


def test_a_subclass_may_set_a_new_default():
    class Plain(FedBatchReactor):
        SF = 40

    @dataclass(frozen=True)
    class Decorated(Plain):
        Y = 5.0

    assert (Plain().SF, Decorated().SF, Decorated().Y) == (40, 40, 5)
    assert Plain(20.0).SF == Plain().replace(SF=20).SF == Plain(SF=20).replace(Y=1).SF == 20
    with pytest.raises(InputError, match="SF must be positive"):
        type("Wrong", (FedBatchReactor,), {"SF": -1})()


def test_no_buffer_leaks_from_one_run_to_the_next():
    class Late(Controller):
        sample_time, queue = 0.5, deque([0.0] * 2)

        def __init__(self, rng):
            self.seen, self.rng = {"all": []}, rng

        def act(self, t, y):
            self.queue.append(y["u"])
            self.seen["all"].append(t)
            return {"u": self.queue.popleft(), "n": len(self.seen["all"]), "z": self.rng.random()}

    late = Late(np.random.default_rng(0))
    one, two = (simulate(Lag(), 3, inputs={"u": 1}, controller=late) for _ in range(2))
    assert one.drop(columns="z").equals(two.drop(columns="z")) and one["x"][1.0] == 0
    assert (one["z"] != two["z"]).all()


def test_steady_states_of_a_bistable_plant():
    unstable, stable = np.roots([0.3 * 0.4545, 0.3 - 0.53, 0.036])
    assert Haldane().steady_state()["S"] == pytest.approx(stable)
    saddle = Haldane().steady_state(near={"X": 1.0, "S": 1.5})
    assert saddle.to_dict() == pytest.approx({"X": 0.4 * (4 - unstable), "S": unstable})
    assert linearize(Haldane(), state=saddle).poles().max() > 0
    with pytest.warns(ModelWarning, match="It is unstable"):
        Haldane(inoculum=0).steady_state(D=0.1)
    with pytest.raises(bioctl.SolveError, match="no steady state"):
        Tank().steady_state(near={"V": 1}, fill=1)
    for plant in (TubularReactor(), ExtractiveFermenter()):
        rest = plant.steady_state()
        np.testing.assert_allclose(plant.steady_state(near=1.02 * rest), rest, rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_units_and_dt_change_no_result(seed):
    rng = np.random.default_rng(seed)
    unit, dt, D = 10.0 ** rng.integers(-9, 10), rng.choice([0.07, 1.3, 30]), rng.uniform(0.1, 0.3)

    def results(unit, dt):
        plant, bolus = Chemostat(unit=unit), {4.4: lambda y: {"S": y["S"] + 5 * unit}}
        loop = PID("S", "D", 1.5 * unit, Tuning(0.1 / unit, 3), (0, 0.4), sample_time=0.5)
        end = simulate(plant, 12, controller=[bioctl.Delay("S", 0.8), loop], dt=dt, events=bolus)
        gain = linearize(plant, ["D"], ["S"], inputs={"D": D}).gain().iloc[0, 0]
        return np.array([*end.iloc[-1][["X", "S"]], plant.steady_state(D=D)["X"], gain]) / unit

    np.testing.assert_allclose(results(unit, dt), results(1.0, None), rtol=1e-6)


@pytest.mark.parametrize("speed", [1e3, 1, 1 / 3600, 1e-9])
def test_steady_states_do_not_depend_on_the_speed_of_the_clock(speed):
    class Slow(Haldane):
        def rates(self, x, u):
            return [speed * rate for rate in super().rates(x, u)]

    S = np.roots([0.2 * 0.4545, 0.2 - 0.53, 0.024]).min()
    for found in (Slow().steady_state(near={"X": 1.6}, D=0.2), Slow().steady_state(D=0.2)):
        assert found["X"] == pytest.approx(0.4 * (4 - S))


def test_a_continuous_law_that_nests_the_solver_is_told_what_to_do():
    def feedforward(t, y):
        return {"u": Lag().steady_state(u=0.25)["x"]}

    with pytest.raises(InputError, match="Compute it beforehand or in the controller's start"):
        simulate(Lag(), 1, controller=law(feedforward, None))
    run = simulate(Lag(), 10, controller=law(feedforward, 5.0))
    assert run["x"].iloc[-1] == pytest.approx(1)
