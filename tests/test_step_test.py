import numpy as np
import pandas as pd
import pytest
from plants import Lag
from scipy.signal import lfilter

from bioctl import InputError, ModelWarning, Steps, fit_reaction_curve, simulate, tangent
from bioctl_data import fit_step

# Garbage from an earlier test may be collected during one of these.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


@pytest.mark.parametrize("seed", range(10))
def test_recovers_a_simulated_plant_under_any_input(seed):
    rng = np.random.default_rng(seed)
    gain, tau, delay = (
        rng.normal() * 10.0 ** rng.integers(-4, 4),
        rng.uniform(0.3, 6),
        rng.uniform(0, 4),
    )
    t = np.cumsum(rng.uniform(0.02, 0.2, 300)).round(6)
    moves = dict(
        zip(rng.choice(t[5:200], 1 + seed, replace=False), rng.normal(size=10), strict=False)
    )
    late = {at + delay: value for at, value in moves.items()}
    y = gain * simulate(Lag(1.0, tau), inputs={"u": late}, times=t)["x"]
    model = fit_step(1e9 + 3600 * t, 7 + Steps({0: 0, **moves})(t), 20 + y)
    assert (model.gain, model.time_constant / 3600, model.dead_time / 3600) == pytest.approx(
        (gain, tau, delay), rel=1e-4
    )


t = np.arange(200.0)
u, y = 1.0 * (t >= 20), 2 * -np.expm1(-np.maximum(t - 27.5, 0) / 25)


@pytest.mark.parametrize("fit_baseline", [False, True])
def test_standard_errors_match_the_scatter(fit_baseline):
    rng = np.random.default_rng(0)
    fits = [
        fit_step(t, u, y + rng.normal(0, 0.03, 200), fit_baseline=fit_baseline) for _ in range(60)
    ]
    for name in fits[0].errors:
        scatter = np.std([getattr(fit, name) for fit in fits])
        assert np.mean([fit.errors[name] for fit in fits]) == pytest.approx(scatter, rel=0.3)


@pytest.mark.filterwarnings("ignore:The output drifts")
@pytest.mark.parametrize("white", [0, 0.02])
def test_standard_errors_allow_for_noise_that_wanders(white):
    """Errors for independent noise would be a quarter of the scatter, or less."""
    rng, fits = np.random.default_rng(0), []
    for _ in range(40):
        wander = lfilter([0.01], [1, -0.9], rng.normal(size=300))[100:]
        fits.append(fit_step(t, u, y + wander + rng.normal(0, white, 200), fit_baseline=True))
    for name in ("gain", "time_constant"):
        scatter = np.std([getattr(fit, name) for fit in fits])
        assert 1 / 1.5 < np.mean([fit.errors[name] for fit in fits]) / scatter < 1.5


@pytest.mark.parametrize("fit_baseline", [False, True])
def test_a_record_that_does_not_start_at_rest_is_noticed_and_can_be_mended(fit_baseline):
    time = np.arange(0.0, 600, 2)
    power = 30 + 10 * (time >= 300)
    heat = 28 - 3 * np.exp(-time / 35) - 2 * np.expm1(-np.maximum(time - 306, 0) / 35)
    heat += np.random.default_rng(0).normal(0, 0.02, len(time))
    with pytest.warns(ModelWarning) as caught:
        fit_step(time, power, heat, fit_baseline=fit_baseline)
    assert "drifts before the first move (at 300)" in str(caught[0].message)
    model = fit_step(time[110:], power[110:], heat[110:], fit_baseline=True)
    assert (model.gain, model.time_constant, model.dead_time) == pytest.approx(
        (0.2, 35, 6), rel=0.1
    )


@pytest.mark.parametrize("rows, jitter", [(5, 0), (20, 0), (20, 0.02)])
def test_a_drift_is_seen_in_few_rows_and_under_a_noisy_input(rows, jitter):
    rng, part = np.random.default_rng(0), slice(20 - rows, None)
    read, quiet = u + rng.normal(0, jitter, 200), y + rng.normal(0, 0.03, 200)
    fit_step(t[part], read[part], quiet[part])  # no warning
    with pytest.warns(ModelWarning) as caught:
        fit_step(t[part], read[part], (quiet + 5 * np.exp(-t / 15))[part])
    assert "drifts before the first move (at 20)" in str(caught[0].message)


@pytest.mark.parametrize("start", [16, 19])
def test_a_sound_record_with_a_short_rest_gives_no_warning(start):
    assert fit_step(t[start:], u[start:], y[start:]).gain == pytest.approx(2)


def test_a_response_faster_than_the_rows_is_noticed():
    with pytest.warns(ModelWarning, match="does not fix the time constant"):
        fit_step(t, u, 2.0 * (t > 22) + np.random.default_rng(0).normal(0, 0.03, 200))


def test_a_tangent_of_the_output_itself_starts_from_its_level_at_rest():
    model = tangent(pd.Series(28.5 + 0.03 * np.maximum(t - 7.5, 0), t), step=2)
    assert (model.slope, model.dead_time) == pytest.approx((0.015, 7.5))


def test_a_tangent_refuses_time_stamps_and_bare_arrays():
    for index in (pd.to_datetime(t, unit="s", utc=True), pd.to_timedelta(t, unit="s")):
        with pytest.raises(InputError, match="elapsed time"):
            tangent(pd.Series(y, index), step=1)
    with pytest.raises(InputError, match="Series indexed by time"):
        tangent(y, step=1)


def test_a_tangent_warns_of_noise_rounding_and_spikes_but_not_of_few_rows():
    clean = pd.Series(y, t).loc[20:]
    noise = np.random.default_rng(0).normal(0, 0.01, len(clean))
    for spoilt in (clean + noise, clean.round(1), clean + 0.5 * (clean.index == 90)):
        with pytest.warns(ModelWarning, match="noisy or coarsely rounded"):
            tangent(spoilt, step=1)
    assert tangent(clean, step=1).slope == pytest.approx(2 / 25, rel=0.05)
    assert 0 < tangent(clean.iloc[::20], step=1).slope < 2 / 25


def test_a_tangent_may_be_compared_with_a_fit_of_the_same_noisy_curve():
    ramp = 0.1 * np.clip(t - 57.5, 0, 80) + np.random.default_rng(0).normal(0, 0.05, 200)
    test = pd.DataFrame({"y": ramp, "u": 1.0 * ((t >= 50) & (t < 130))}, t)
    fit = fit_reaction_curve(0 * test, test, "y", "u")
    assert fit.slope == pytest.approx(0.1, rel=0.05)
    assert tangent(fit.curve["measured"].loc[50:130], step=1).slope > 0.15


def test_refusals_and_warnings():
    for arguments, message in [
        ((t, 0 * u + 50, y), "input_before"),
        ((t, u, y, [0, 1]), "one number"),
        ((t, u, y[1:]), "one length"),
        ((t[::-1], u, y), "backwards"),
        ((t, u, np.where(t == 5, np.nan, y)), "output holds NaN"),
        ((t, u, 0 * y), "output moves"),
        ((pd.to_datetime(t), u, y), "elapsed time"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_step(*arguments)
    with pytest.warns(UserWarning, match="does not level off"):
        assert fit_step(t, u, 0.1 * np.maximum(t - 30, 0)).slope == pytest.approx(0.1, rel=0.01)
    with pytest.warns(UserWarning):
        fit_step(t, u, np.random.default_rng(0).normal(size=200))


def process(choose, load, seed=0, rows=400):
    """Gain 1.5, lag 15 and delay 2. `choose(k, y)` gives the input from the outputs so far."""
    rng, kept = np.random.default_rng(seed), np.exp(-1 / 15)
    u, y, x = np.zeros(rows), np.zeros(rows), 0.0
    for k in range(rows):
        y[k] = x + load(k) + rng.normal(0, 0.02)
        u[k] = choose(k, y[: k + 1])
        x = kept * x + (1 - kept) * 1.5 * (u[k - 2] if k >= 2 else 0)
    return np.arange(rows), 50 + u, 30 + y


@pytest.mark.parametrize("period", [8, 30])
@pytest.mark.parametrize(
    "law",
    [
        lambda k, y: -2 * y[-1],
        lambda k, y: -y[-1] - y.sum() / 15,
        lambda k, y: round(-2 * y[max(k - 1, 0)], 2),
        lambda k, y: -y[k - k % 5] - y[::5].sum() / 12,
    ],
)
def test_a_record_under_feedback_is_named_as_one(law, period):
    with pytest.warns(ModelWarning) as said:
        fit_step(*process(law, lambda k: np.sin(k / period)), fit_baseline=True)
    assert ["The input follows the output" in str(w.message) for w in said] == [True]


@pytest.mark.filterwarnings("error::bioctl.ModelWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_busy_input_in_open_loop_is_not(seed):
    rng = np.random.default_rng(seed)
    levels, jitter = rng.normal(size=400), rng.normal(0, 0.01, 400)
    for signal in (
        lambda k, y: levels[k // 8] * (k > 0),
        lambda k, y: np.sign(levels[k // 5]) * (k > 0),
        lambda k, y: np.sin(k / 9) + np.sin(k / 23),
        lambda k, y: np.sin(k**2 / 4000),
        lambda k, y: (k > 50) + jitter[k] * (k > 0),
    ):
        model = fit_step(*process(signal, lambda k: 0, seed), fit_baseline=True)
        assert model.gain == pytest.approx(1.5, rel=0.03)
