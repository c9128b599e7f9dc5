from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from plants import Haldane, Lag, Tank
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.stats import binom, linregress, t as student

from bioctl import InputError, ModelWarning, Plant, SolveError, Variable, parameter, simulate
from bioctl_data import fit_parameters, read_log
from bioctl_data.fitting import search

# Garbage from an earlier test may be collected during one of these.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


@dataclass(frozen=True)
class Monod(Plant):
    mu_max: float = 0.4
    Ks: float = 1.5
    Y: float = 0.5
    S_feed: float = 100.0
    states = tuple(Variable(n, v, low=0) for n, v in {"X": 0.3, "S": 10.0, "V": 1.0}.items())
    inputs = (Variable("F", 0.0, low=0),)

    def rates(self, x, u):
        (X, S, V), (F,) = x, u
        growth = self.mu_max * S / (self.Ks + S) * X
        return growth - F / V * X, F / V * (self.S_feed - S) - growth / self.Y, F


@dataclass(frozen=True)
class Decay(Plant):
    """x = x0 exp(-a b t), and y = y0 + drift t."""

    a: float = 0.5
    b: float = 1.0
    drift: float = 0.0
    unused: float = 3.0
    states = (Variable("x", 2.0), Variable("y", 0.0))

    def rates(self, x, u):
        return -self.a * self.b * x[0], self.drift


TRUE, GUESS = {"mu_max": 0.4, "Ks": 1.5, "Y": 0.5}, Monod(0.3, 0.7, 0.4)
NOISE, HOURS = {"X": 0.05, "S": 0.1}, np.linspace(0, 6, 13)


def assays(seed=0, times=np.arange(1.0, 15), **settings):  # noqa: B008
    run = simulate(Monod(), times=times, **settings)[["X", "S"]]
    return run + np.random.default_rng(seed).normal(0, [0.05, 0.1], run.shape)


def decay(seed=0, sd=0.02, times=HOURS):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"x": 2 * np.exp(-0.7 * times) + rng.normal(0, sd, len(times))}, times)


def test_a_straight_line_agrees_with_its_closed_form():
    y = 3 - 0.4 * HOURS + np.random.default_rng(0).normal(0, 0.1, 13)
    fit = fit_parameters(Decay(), pd.Series(y, HOURS, name="y"), ["drift", "y"])
    line = linregress(HOURS, y)
    assert fit.values == pytest.approx({"drift": line.slope, "y": line.intercept}, rel=1e-6)
    assert fit.errors == pytest.approx({"drift": line.stderr, "y": line.intercept_stderr}, rel=1e-5)
    high = line.slope + student.ppf(0.95, 11) * line.stderr
    assert fit.intervals(0.9).loc["drift", "high"] == pytest.approx(high, rel=1e-5)
    expected = -HOURS.mean() / np.sqrt(np.mean(HOURS**2))
    assert fit.correlations.loc["drift", "y"] == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(
        fit.residuals["y"], y - line.intercept - line.slope * HOURS, atol=1e-6
    )
    assert fit.plant.drift == fit.values["drift"] and fit.x0 == {"x": 2, "y": fit.values["y"]}


def test_a_very_precise_signal_gets_its_own_small_error():
    y = 300 - 0.4 * HOURS + np.random.default_rng(0).normal(0, 0.002, 13)
    fit = fit_parameters(Decay(), pd.Series(y, HOURS, name="y"), ["drift", "y"])
    assert fit.errors["drift"] == pytest.approx(linregress(HOURS, y).stderr, rel=0.01)


def test_batches_with_gaps_feeds_and_unknown_inocula_agree_with_plain_scipy():
    feeds, sugar = {"A": (7.5, 0.03), "B": (5.25, 0.06)}, {"A": 10, "B": 6}
    rng, clean, logs = np.random.default_rng(1), {}, {}
    for name, (at, rate) in feeds.items():
        times = np.sort(rng.uniform(0.5, 15, 12)).round(2)
        log = assays(len(logs), times, x0={"X": 0.4, "S": sugar[name]}, inputs={"F": {at: rate}})
        log = pd.concat([log, log[3:4] + 0.03]).sort_index()  # a repeated assay
        clean[name] = log = log.mask(rng.random(log.shape) < 0.15)
        pump = pd.DataFrame({"F": [0, rate], "who": "me", "pH": 7.0}, [0, at])
        logs[name] = pd.concat([log[::-1], pump])

    def residual(p):
        parts = []
        for (name, (at, rate)), inoculum in zip(feeds.items(), p[3:], strict=True):

            def rates(t, x, F):
                growth, D = p[0] * x[1] / (p[1] + x[1]) * x[0], F / x[2]
                return growth - D * x[0], D * (100 - x[1]) - growth / p[2], F

            how, t = {"rtol": 1e-10, "atol": 1e-12, "dense_output": True}, clean[name].index
            one = solve_ivp(rates, (0, at), [inoculum, sugar[name], 1], "DOP853", args=[0], **how)
            two = solve_ivp(rates, (at, 15), one.y[:, -1], "LSODA", args=[rate], **how)
            model = np.where(t < at, one.sol(t), two.sol(t))[:2].T
            parts.append(((clean[name] - model) / [0.05, 0.1]).to_numpy().ravel())
        return (both := np.concatenate(parts))[~np.isnan(both)]

    peer = least_squares(residual, [0.4, 1.5, 0.5, 0.4, 0.4], diff_step=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    x0 = {name: {"S": S} for name, S in sugar.items()}
    fit = fit_parameters(GUESS, logs, [*TRUE, "X"], noise=NOISE, x0=x0)
    assert list(fit.values) == [*TRUE, "X[A]", "X[B]"]
    assert np.abs((list(fit.values.values()) - peer.x) / errors).max() < 0.01
    assert list(fit.errors.values()) == pytest.approx(errors, rel=0.01)
    assert ((fit.residuals / [0.05, 0.1]) ** 2).sum().sum() == pytest.approx(
        2 * peer.cost, rel=1e-4
    )
    again = simulate(fit.plant, x0=fit.x0["B"], inputs={"F": {5.25: 0.06}}, times=times)
    both = (fit.fitted.loc["B", "X"].groupby("time").mean() - again["X"]).dropna()
    assert len(both) > 6 and both.abs().max() < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bioctl.ModelWarning")
@pytest.mark.parametrize("stated", [True, False])
def test_intervals_cover_as_often_as_they_say(stated):
    """Each count must lie in the middle 99.9 % of its binomial distribution."""
    truth, trials, hits = pd.Series({"a": 0.7, "x": 2, "drift": 0.5}), 100, {0.5: 0, 0.9: 0}
    for seed in range(trials):
        log = decay(seed, times=HOURS[::2])
        log["y"] = 0.5 * log.index + np.random.default_rng([1, seed]).normal(0, 0.2, len(log))
        noise = {"x": 0.02, "y": 0.2} if stated else None
        fit = fit_parameters(Decay(drift=0.3), log, list(truth.index), noise)
        for confidence in hits:
            table = fit.intervals(confidence)
            hits[confidence] += truth.between(table["low"], table["high"]).astype(int)
    for confidence, counts in hits.items():
        assert counts.between(*binom.interval(0.999, trials, confidence)).all(), counts


def test_intervals_cover_when_a_sensor_wanders():
    times, trials, hits, told = np.linspace(0, 6, 150), 40, 0, 0
    for seed in range(trials):
        wander = lfilter([0.01], [1, -0.9], np.random.default_rng(seed).normal(size=250))[100:]
        fit = fit_parameters(Decay(), decay(0, 0, times).add(wander, axis=0), "a", report="quiet")
        hits += abs(fit.values["a"] - 0.7) < 1.96 * fit.errors["a"]
        told += any("run in patterns" in note for note in fit.notes)
    assert hits >= binom.ppf(0.001, trials, 0.95) and told == trials


def test_events_late_starts_and_functions_belong_to_their_own_batch():
    events = [
        {4.0: lambda y: {"S": y["S"] + 5}},
        {4.0: {"V": 0.5}, 6.0: lambda y: {"X": y["X"] / 2}},
    ]
    feed = {"F": {3: 0.02}}
    one = simulate(Monod(), 12, inputs=feed, events=events[0], dt=1)[["X", "S"]]
    two = simulate(Monod(), 9, {"X": 1}, feed, events=events[1], dt=0.75)[["X", "S"]]
    late = {100 + t: event for t, event in events[1].items()}
    fit = fit_parameters(
        GUESS, [one, two.set_axis(two.index + 100)], [*TRUE, "X"], t0=[0, 100],
        inputs=[feed, {"F": {103: 0.02}}], events=[events[0], late],
    )  # fmt: skip
    assert fit.values == pytest.approx({**TRUE, "X[0]": 0.3, "X[1]": 1}, rel=1e-5)
    assert fit.residuals.loc[1].index[0] == 100
    times = np.linspace(2, 5, 9)  # x' = 2 (3 t - x), and only an output is measured
    log = pd.DataFrame({"twice": 6 * (times - 0.5) + 3 * np.exp(-2 * times)}, times)
    x0 = {"x": log["twice"].iloc[0] / 2}
    fit = fit_parameters(Lag(1, 1), log, ["gain", "tau"], 0.01, x0, {"u": lambda t: t}, t0=2)
    assert fit.values == pytest.approx({"gain": 3, "tau": 0.5}, rel=1e-4)


def test_batches_may_measure_different_signals_and_have_any_names():
    logs = {("a", 1): assays()[["X"]], ("a", 2): assays()[["S"]].astype("Float64")}
    apart, whole = (fit_parameters(GUESS, log, list(TRUE), NOISE) for log in (logs, assays()))
    assert apart.values == pytest.approx(whole.values, rel=1e-4)
    assert apart.residuals.loc["a", 2]["X"].isna().all()


def test_a_short_batch_need_not_survive_as_long_as_a_long_one():
    logs = [pd.Series([1.5, 0.5], [0.5, 1.5], name="V"), pd.Series([2, 1], [10, 20], name="V")]
    fit = fit_parameters(Tank(), logs, "V", 0.01, {"V": 4}, [{"drain": 1}, {"drain": 0.1}], t0=0)
    assert fit.values == pytest.approx({"V[0]": 2, "V[1]": 3})


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_a_start_of_zero_finds_a_parameter_of_any_size(size):
    @dataclass(frozen=True)
    class Scaled(Plant):
        k: float = 0.0
        states = (Variable("x", 2.0),)

        def rates(self, x, u):
            return (-self.k / size * x[0],)

    fit, plain = fit_parameters(Scaled(), decay(), "k"), fit_parameters(Decay(), decay(), "a")
    assert fit.values["k"] / size == pytest.approx(plain.values["a"], rel=1e-4)
    assert fit.errors["k"] / size == pytest.approx(plain.errors["a"], rel=1e-3)


@pytest.mark.parametrize("start", [(8, 0.1, 0.1), (0.02, 100, 5), (0.4, 1e-3, 0.5)])
def test_a_start_far_from_the_truth(start):
    far, near = (fit_parameters(p, assays(), list(TRUE), NOISE) for p in (Monod(*start), Monod()))
    assert all(abs(far.values[n] - near.values[n]) < 0.02 * near.errors[n] for n in TRUE)


@dataclass(frozen=True)
class Runaway(Plant):
    """x = 1 / (1 - k t), which has no value from t = 1 / k."""

    k: float = parameter(0.02, "1/h", "growth")
    states = (Variable("x", 1.0, high=50),)

    def rates(self, x, u):
        return (self.k * x[0] ** 2,)


def test_a_start_that_diverges_is_replaced():
    log = pd.Series(1 - 0.1 * HOURS, HOURS, name="V")

    @dataclass(frozen=True)
    class Leaky(Tank):
        leak: float = 2.0

        def rates(self, x, u):
            return (-self.leak,)

    assert fit_parameters(Leaky(), log, "leak", 0.01).values["leak"] == pytest.approx(0.1)


def test_a_start_that_runs_to_infinity_is_replaced():
    log = pd.DataFrame({"x": 1 / (1 - 0.05 * HOURS)}, HOURS)
    assert fit_parameters(Runaway(1), log, "k", 0.1).values["k"] == pytest.approx(0.05, rel=1e-5)


def test_trials_that_diverge_are_stepped_around():
    log = pd.DataFrame({"x": 1 / (1 - 0.16 * HOURS)}, HOURS)
    assert fit_parameters(Runaway(), log, "k", 0.1).values["k"] == pytest.approx(0.16, rel=1e-6)


@pytest.mark.slow
def test_a_search_that_fails_returns_nothing(monkeypatch):
    monkeypatch.setattr(search, "RESTARTS", 0)
    log = pd.DataFrame({"x": 1 / (1 - 0.166 * HOURS)}, HOURS)  # it ends beyond the plant's range
    with pytest.raises(SolveError, match="did not converge|cannot be run"):
        fit_parameters(Runaway(0.1), log, "k", 0.1)
    with pytest.raises(SolveError, match="cannot be run with k = 5.*diverged"):
        fit_parameters(Runaway(5), log, "k", 0.1)
    monkeypatch.setattr(search, "MOST_TRIALS", 1)
    with pytest.raises(SolveError, match="did not converge. It stopped at mu_max = 0.3"):
        fit_parameters(GUESS, assays(), list(TRUE), NOISE)


def test_a_stiff_plant_with_a_step_too_long_for_it():
    @dataclass(frozen=True)
    class Chain(Plant):
        fast: float = 1e5
        slow: float = 0.2
        states = (Variable("A", 1.0), Variable("B", 0.0))

        def rates(self, x, u):
            return -self.fast * x[0], self.fast * x[0] - self.slow * x[1]

        def max_step(self, u):
            return 1.0

    t = np.geomspace(1e-7, 8, 25).round(10)
    log = pd.DataFrame({"B": 1e6 / (1e6 - 0.5) * (np.exp(-0.5 * t) - np.exp(-1e6 * t))}, t)
    fit = fit_parameters(Chain(), log, ["fast", "slow"], 1e-6)
    assert fit.values == pytest.approx({"fast": 1e6, "slow": 0.5}, rel=1e-6)


def test_a_product_and_an_idle_parameter_are_named_and_spoil_nothing_else():
    with pytest.warns(ModelWarning) as caught:
        fit = fit_parameters(Decay(), decay(), ["a", "b", "unused", "x"], 0.02)
    assert fit.notes == [str(w.message) for w in caught] and len(fit.notes) == 2
    assert "a and b cannot be told apart" in fit.notes[0] and "no effect" in fit.notes[1]
    assert fit.undetermined == ["a", "b", "unused"] and fit.errors["a"] == np.inf
    assert fit.correlations.loc["a", "b"] == pytest.approx(-1)
    plain = fit_parameters(Decay(), decay(), ["a", "x"], 0.02)
    assert fit.plant.a * fit.plant.b == pytest.approx(plain.plant.a, rel=1e-4)
    assert fit.errors["x"] == pytest.approx(plain.errors["x"], rel=1e-3)
    assert fit.values["unused"] == pytest.approx(3, rel=1e-3)


def test_a_batch_that_never_runs_short_does_not_fix_ks():
    fit = fit_parameters(GUESS, assays(times=np.arange(1.0, 7)), list(TRUE), NOISE, report="quiet")
    assert "Ks" in fit.undetermined and "Y" not in fit.undetermined


def test_an_estimate_on_a_bound_is_the_best_there():
    with pytest.warns(ModelWarning, match="Ks ended on its bound, 1.2"):
        fit = fit_parameters(GUESS, assays(), list(TRUE), bounds={"Ks": (None, 1.2)})
    fixed = fit_parameters(GUESS.replace(Ks=1.2), assays(), ["mu_max", "Y"])
    assert fit.values == pytest.approx({**fixed.values, "Ks": 1.2}, rel=1e-3)
    assert fit.intervals().loc["Ks", "high"] == 1.2
    falling = pd.Series(-0.01 * HOURS, HOURS, name="y")
    with pytest.warns(ModelWarning, match="drift ended on its bound, 0,"):
        assert fit_parameters(Decay(drift=1), falling, "drift", 0.1).values["drift"] < 1e-4


def test_noise_as_a_function_and_noise_that_is_understated():
    log = pd.Series([1.0, 2.4, 2.7], [1.0, 2, 3], name="y")
    fit = fit_parameters(Decay(), log, "drift", {"y": lambda y: 0.2 * y})
    ratios = log.index / log
    assert fit.values["drift"] == pytest.approx(ratios.sum() / (ratios**2).sum())
    with pytest.warns(ModelWarning, match="times its stated noise"):
        fit = fit_parameters(Decay(), decay(), "a", 0.002)
    assert fit.errors == pytest.approx(fit_parameters(Decay(), decay(), "a").errors, rel=1e-3)


@pytest.mark.parametrize(
    "log, settings, message",
    [
        (assays().rename(columns={"S": "s (g/L)"}), {}, "'s (g/L)' is not used"),
        (assays(times=np.arange(9.0, 15)), {}, "Give t0=9"),
        (assays().assign(F=[np.nan] * 13 + [0.1]), {}, "F is first logged at hour 14"),
        (assays(times=np.arange(9.0)), {"x0": {"S": 12}}, "S starts at 12 in the model"),
        (assays().assign(Feed=0.1), {}, "runs with F = 0. If one is among 'Feed'"),
        (assays().rename_axis("Dauer").reset_index(), {}, "row numbers of the log are taken as"),
        (pd.concat([assays(), assays(1)]), {}, "Time starts again in the log"),
        ({"A": assays().assign(F=0.0), "B": assays()}, {}, "F is not in log B, so it is 0"),
        ([assays().assign(F=np.nan)], {}, "F is not in log 0"),
        (assays().replace(assays().loc[5, "X"], 99), {}, "X reads 99 at hour 5"),
    ],
)
def test_likely_slips_are_noted(log, settings, message, capsys):
    fit = fit_parameters(Monod(), log, "mu_max", 0.1, report="print", **settings)
    assert message in fit.notes[0] and message in capsys.readouterr().out


def test_sound_logs_that_look_like_slips_are_not_noted():
    hourly = assays().set_axis(list(range(1, 15)))
    retested = pd.concat([assays(), assays(1)[:1]])
    shuffled = assays().sample(frac=1, random_state=0)
    by_assay = pd.concat([assays()[["X"]], assays()[["S"]]])
    for log in (hourly, retested, shuffled, by_assay):
        assert not fit_parameters(Monod(), log, "mu_max", NOISE).notes
    logs = {"A": assays().assign(F=0.0), "B": assays(1)}
    fit = fit_parameters(Monod(), logs, "mu_max", NOISE, None, {"B": {"F": 0}}, t0=np.zeros(2))
    assert not fit.notes


def test_samples_taken_just_before_a_bolus_are_noticed_and_can_be_mended():
    later = {t + 0.01: lambda y: {"S": y["S"] + 3} for t in (4, 7, 10)}
    log, on_the_hour = assays(events=later), {round(t): bolus for t, bolus in later.items()}
    fit = fit_parameters(Monod(), log, "mu_max", events=on_the_hour, report="quiet")
    assert "fit better before it" in fit.notes[0]
    fit = fit_parameters(Monod(), log, "mu_max", events=later)
    assert abs(fit.values["mu_max"] - 0.4) < 3 * fit.errors["mu_max"]
    fit_parameters(Monod(), assays(events=on_the_hour), "mu_max", events=on_the_hour)  # no warning


@pytest.mark.parametrize(
    "change, message",
    [
        ({"parameters": ["mumax"]}, "Did you mean 'mu_max'"),
        ({"parameters": ["Ks", "Ks"]}, "once"),
        ({"parameters": {"Ks": 2.0}}, "first guesses in the plant"),
        ({"plant": Monod}, "instance"),
        ({"plant": Monod(S_feed=[1, 2])}, "S_feed has several values"),
        ({"plant": Haldane(), "parameters": "inoculum"}, "name the state itself"),
        ({"log": assays()[:1]}, "2 readings for 3 unknowns"),
        ({"log": assays().add_prefix("c")}, "no readings.*rename"),
        ({"log": assays().reset_index()}, "Index the log by hours"),
        ({"log": assays().rename_axis("time_h").reset_index()}, "Index the log by hours"),
        ({"log": assays().set_axis(pd.date_range("2026", periods=14))}, "by hours"),
        ({"log": assays().set_axis(np.arange(-1.0, 13))}, "t0="),
        ({"log": assays().assign(X="<0.1")}, "'X' of the log holds '<0.1' at hour 1"),
        ({"log": assays().assign(F=-1.0)}, "F of the log cannot be negative"),
        ({"log": "run.csv"}, "read_log"),
        ({"log": []}, "no logs"),
        ({"log": [assays()] * 2, "x0": [{"X": 1}]}, "lists 1 batches"),
        ({"log": {"A1": assays(), "B1": assays()}, "x0": {"A1": {}, "B2": {}}}, "mean 'B1'"),
        ({"noise": {"x": 0.1}}, "Did you mean 'X'"),
        ({"noise": {"X": 0}}, "must be positive"),
        ({"noise": [0.1, 0.2]}, "by name"),
        ({"noise": {"X": lambda X: max(0.1, 0.05 * X)}}, "np.maximum"),
        ({"noise": {"X": lambda X: X[:3]}}, "noise of X must be"),
        ({"t0": [0, 1]}, "t0 must be one number"),
        ({"events": {1: 5}}, "must return a dict"),
        ({"report": "silent"}, "choice for report"),
        ({"bounds": {"Ks": (2, 1)}}, "low < high"),
        ({"bounds": {"S_feed": (1, 2)}}, "name in bounds"),
        ({"inputs": {"f": 1}}, "Did you mean 'F'"),
        ({"events": {1: lambda y: {"s": 1}}}, "Did you mean 'S'"),
    ],
)
def test_bad_requests_are_refused_with_their_cause(change, message):
    request = {"plant": Monod(), "log": assays(), "parameters": list(TRUE), "noise": NOISE}
    with pytest.raises(InputError, match=message):
        fit_parameters(**request | change)


def test_a_measured_yeast_fed_batch(data):
    """The first 7 hours of F5, in which glucose that the yeast cannot burn spills into ethanol.

    The vessel's volume and the feed's strength are not in the files, so the pump's log is scaled by
    a fitted `supply`, and dilution is left out.
    """

    @dataclass(frozen=True)
    class Yeast(Plant):
        q_max: float = 1.0
        q_air: float = 0.3
        Y_ethanol: float = 0.3
        supply: float = 0.5
        states = tuple(Variable(name, 1.0, low=0) for name in ("cX", "cS", "cE"))
        inputs = (Variable("SUBS_A", 0.0),)

        def rates(self, x, u):
            uptake = self.q_max * x[1] / (0.1 + x[1]) * x[0]
            spilt = np.maximum(uptake - self.q_air * x[0], 0)
            growth = 0.5 * (uptake - spilt) + 0.05 * spilt
            return growth, self.supply * u[0] - uptake, self.Y_ethanol * spilt

    offline = read_log(data / "yeast_fedbatch/F5_offline.csv", time="t", report="quiet").loc[:8]
    online = read_log(data / "yeast_fedbatch/F5_online.CSV", time="Age", report="quiet").loc[:8]
    names, noise = (
        ["q_max", "q_air", "Y_ethanol", "supply", "cX", "cS"],
        {"cX": 0.3, "cS": 0.2, "cE": 0.5},
    )
    log = pd.concat([offline, online])
    fit = fit_parameters(Yeast(), log, names, noise, {"cE": 0}, report="quiet")

    pump, readings = online["SUBS_A"].dropna(), offline[list(noise)]
    pump = pump[pump.diff() != 0]

    def residual(p):
        def rates(t, x):
            return Yeast.rates(plant, x, [pump.iloc[max(pump.index.searchsorted(t) - 1, 0)]])

        plant, t = Yeast(*p[:4]), readings.index
        x = solve_ivp(rates, (0, t[-1]), [*p[4:], 0], "LSODA", t, rtol=1e-8, atol=1e-10).y
        return ((readings - x.T) / list(noise.values())).stack().dropna().to_numpy()

    peer = least_squares(residual, [1, 0.3, 0.3, 0.5, 1.4, 2.8], diff_step=1e-4)
    assert list(fit.values.values()) == pytest.approx(peer.x, rel=0.005)
    # The model is simple, but it follows the cells, and finds them growing at a yeast's pace.
    assert fit.residuals["cX"].std() < 0.2 * offline["cX"].std()
    assert 0.2 < 0.5 * fit.plant.q_air < 0.5


@pytest.mark.parametrize("guess", [1.5, 3.5])
@pytest.mark.parametrize("switch", ["clock", "X"])
def test_a_parameter_that_moves_a_switch_is_fitted(guess, switch):
    """Growth starts at a lag time, or slows at a threshold. Both have closed forms."""

    @dataclass(frozen=True)
    class Switching(Plant):
        rate: float = 0.4
        at: float = guess
        states = (Variable("X", 0.08, low=0), Variable("clock", 0.0))

        def rates(self, x, u):
            share = x[1] > self.at if switch == "clock" else np.where(x[0] > self.at, 0.1, 1)
            return self.rate * share * x[0], 1.0

    def exact(p, t):
        if switch == "clock":
            return 0.08 * np.exp(p[0] * np.maximum(t - p[1], 0))
        reached = np.log(p[1] / 0.08) / p[0]
        return 0.08 * np.exp(p[0] * (np.minimum(t, reached) + 0.1 * np.maximum(t - reached, 0)))

    t = np.arange(0, 12.1, 0.25)
    X = exact([0.55, 2.8], t) + np.random.default_rng(0).normal(0, 0.03, t.size)
    peer = least_squares(lambda p: (exact(p, t) - X) / 0.03, [0.55, 2.8])
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    fit = fit_parameters(Switching(), pd.DataFrame({"X": X}, t), ["rate", "at"], noise=0.03)
    assert (np.abs(list(fit.values.values()) - peer.x) < 0.3 * errors).all()
    np.testing.assert_allclose(list(fit.errors.values()), errors, rtol=0.1)
