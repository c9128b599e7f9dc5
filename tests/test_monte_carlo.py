import joblib
import numpy as np
import pandas as pd
import pytest

from bioctl import InputError, simulate_many
from bioctl.analysis.monte_carlo import monte_carlo, runs_needed, uniform_cases
from bioctl.controllers.noise import Pump
from bioctl.models import FedBatchReactor

cases = uniform_cases({"SF": (17, 23), "Y": (6, 8)}, runs=50, seed=0)


@pytest.fixture
def study():
    def noisy_batches(part):
        pump = Pump("u", noise=0.2, seed=part.index[0])
        plant = FedBatchReactor(**part)
        return simulate_many(plant, 1, inputs={"u": 0.5}, controller=pump, runs=len(part)).final

    return noisy_batches


def test_any_number_of_workers_gives_the_same_numbers(study):
    one, two = (monte_carlo(study, cases, chunk=16, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one.index.equals(cases.index) and one["V"].nunique() == 50


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(study):
    distributed = pytest.importorskip("distributed", reason="Dask is optional")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    dashboards = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**settings, **dashboards) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as tasks:
            spread = monte_carlo(study, cases, chunk=16)
        assert tasks.data
    pd.testing.assert_frame_equal(spread, monte_carlo(study, cases, chunk=16), check_exact=True)


def test_the_bound_fails_as_often_as_it_says():
    n = runs_needed(accuracy=0.05, risk=0.1)
    worst_seen = np.random.default_rng(0).random((20_000, n)).max(axis=1)
    assert (worst_seen < 0.95).mean() == pytest.approx(0.1, abs=0.01)
    assert 0.95**n <= 0.1 < 0.95 ** (n - 1)


def test_a_study_must_score_every_case():
    with pytest.raises(InputError, match="1 rows for 50"):
        monte_carlo(lambda part: part.head(1), cases)


@pytest.mark.parametrize("chunk", [4, 100])
@pytest.mark.parametrize(
    "study",
    [
        lambda c: pd.concat(group[["mu"]] for _, group in c.groupby(c["Y"] > 0.45)),
        lambda c: c.sort_values("Y")["mu"],
        lambda c: c.groupby("Y")[["mu"]].first(),
        lambda c: pd.DataFrame({"mu": c["mu"].to_numpy()}),
    ],
)
def test_scores_stay_with_their_cases_in_any_order(study, chunk):
    cases = uniform_cases({"mu": (0.2, 0.6), "Y": (0.3, 0.6)}, 10, seed=0)
    for given in (cases, cases.sample(frac=1, random_state=0), cases.set_axis(list("abcdefghij"))):
        assert monte_carlo(study, given, chunk=chunk)["mu"].equals(given["mu"])
