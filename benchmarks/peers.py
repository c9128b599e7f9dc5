"""The planning problems for CasADi and do-mpc, written apart from bioctl. The tests use them too.

The tube's is Table II of chapter 5: eight one-hour moves, a move penalty of 250, and u in
0.01 to 0.5.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from benchmarks.problems import VanDeVusse, van_de_vusse

#: From the state, the set point and the last move to the next move.
Law = Callable[[NDArray, float, float], float]
QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
WARM = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-6,
    "ipopt.warm_start_bound_push": 1e-9,
    "ipopt.warm_start_mult_bound_push": 1e-9,
}
#: Has CasADi write C and compile it, in the current folder.
TO_C = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O2"]}}


def rk4_path(f: Callable[[Any], Any], x: Any, h: float, steps: int) -> list[Any]:
    """The state before and after each of some Runge-Kutta steps."""
    path = [x]
    for _ in range(steps):
        k1 = f(x := path[-1])
        k3 = f(x + h / 2 * (k2 := f(x + h / 2 * k1)))
        path.append(x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3)))
    return path


def _rates(x: Any, u: Any) -> Any:
    z = np.r_[0, (np.polynomial.legendre.leggauss(4)[0] + 1) / 2, 1]
    values = np.vander(z, increasing=True)
    D = np.column_stack([0 * z, values[:, :-1] * np.arange(1, 6)]) @ np.linalg.inv(values)
    X, S = x[:5], x[5:]
    growth = 0.35 * S * X / (0.4 * X + S)
    return ca.vertcat(growth - 0.05 * X, -u * (ca.DM(D[1:]) @ ca.vertcat(5, S)) - 0.4 * growth)


def _hour(x: Any, u: Any, r: Any) -> tuple[Any, Any]:
    """The state after an hour, and errors whose squares add up to their integral by Simpson."""
    path = rk4_path(lambda x: _rates(x, u), x, 0.25, 4)
    weights = ca.DM(np.sqrt(np.array([1, 4, 2, 4, 1]) * 0.25 / 3))
    return path[-1], weights * ca.vertcat(*(x[9] - r for x in path))


def casadi_law(tolerance: float = 1e-8, highest: float = 0.5, method: str = "IPOPT") -> Law:
    """Single shooting, warm-started from the shifted plan and its multipliers.

    `method` is IPOPT, or SQP with the Gauss-Newton Hessian, or "SQP in C".
    """
    moves, given = ca.SX.sym("u", 8), ca.SX.sym("p", 12)
    x, r, last, parts = given[:10], given[10], given[11], list[Any]()
    for u in ca.vertsplit(moves):
        x, errors = _hour(x, u, r)
        parts, last = [*parts, errors, 250**0.5 * (u - last)], u
    residuals = ca.vertcat(*parts)
    options: dict[str, Any] = QUIET | WARM | {"ipopt.tol": tolerance}
    if method != "IPOPT":
        J, factor = ca.jacobian(residuals, moves), ca.SX.sym("s")
        hessian = ca.Function("h", [moves, given, factor, ca.SX(0, 1)], [2 * factor * J.T @ J])
        quiet = dict.fromkeys(["print_header", "print_iteration", "print_status", "print_time"], 0)
        qp = dict.fromkeys(["print_header", "print_iter", "print_info"], False)
        options = {name: False for name in quiet} | (TO_C if method == "SQP in C" else {})
        options |= {"jit_options": {"flags": ["-O1"]}}  # -O2 takes minutes on so long a function
        options |= {"qpsol": "qrqp", "qpsol_options": qp, "hess_lag": hessian, "max_iter_ls": 0}
        options |= {"tol_du": tolerance, "tol_pr": tolerance, "calc_lam_p": False}
    problem = {"x": moves, "p": given, "f": ca.sumsqr(residuals)}
    plugin = "ipopt" if method == "IPOPT" else "sqpmethod"
    solver = ca.nlpsol("rhc", plugin, problem, options | {"error_on_fail": True})
    # Buffers spare it the conversion of each argument, which costs as much as an iteration.
    buffer: Any
    buffer, solve = solver.buffer()
    p, guess, lam, plan, multipliers = np.zeros(12), np.full(8, 0.13), *np.zeros((3, 8))
    inputs = {"x0": guess, "p": p, "lbx": np.full(8, 0.01), "ubx": np.full(8, highest)}
    for name, array in (inputs := inputs | {"lam_x0": lam}).items():
        buffer.set_arg(solver.index_in(name), array.data)
    buffer.set_res(solver.index_out("x"), plan.data)
    buffer.set_res(solver.index_out("lam_x"), multipliers.data)

    def law(x: NDArray, r: float, last: float, alive: Any = (buffer, inputs, solver)) -> float:
        p[:10], p[10], p[11] = x, r, last
        solve()
        guess[:-1], guess[-1] = plan[1:], plan[-1]
        lam[:-1], lam[-1] = multipliers[1:], multipliers[-1]
        return float(plan[0])

    return law


def _do_mpc() -> Any:
    with warnings.catch_warnings(action="ignore"):  # about features that are not installed
        import do_mpc

    # do-mpc calls NumPy on CasADi values, and CasADi warns about that.
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi|do_mpc")
    return do_mpc


def _controller(model: Any, after: Any, cost: Any, dt: float, tolerance: float) -> Any:
    model.set_rhs("x", after)
    model.set_expression("cost", cost)
    model.setup()
    mpc = _do_mpc().controller.MPC(model)
    options = QUIET | WARM | {"ipopt.tol": tolerance, "ipopt.bound_relax_factor": 0}
    mpc.set_param(n_horizon=8, t_step=dt, nlpsol_opts=options, store_lagr_multiplier=False)
    mpc.set_objective(lterm=model.aux["cost"], mterm=ca.DM(0))
    return mpc


def _started(mpc: Any, x0: NDArray, u0: Any) -> Callable[[NDArray], NDArray]:
    mpc.setup()
    mpc.x0, mpc.u0 = x0, u0
    mpc.set_initial_guess()

    def step(x: NDArray) -> NDArray:
        move = mpc.make_step(x).ravel()  # do-mpc remembers its own last move
        if not mpc.solver_stats["success"]:
            raise RuntimeError(f"do-mpc failed: {mpc.solver_stats['return_status']}")
        return move

    return step


def do_mpc_law(x0: NDArray, u0: float, tolerance: float = 1e-8) -> Law:
    """do-mpc on the same discrete model and cost, warm-started from its last solution."""
    model = _do_mpc().model.Model("discrete")
    x, u = model.set_variable("_x", "x", (10, 1)), model.set_variable("_u", "u")
    after, errors = _hour(x, u, model.set_variable("_tvp", "r"))
    mpc = _controller(model, after, ca.sumsqr(errors), 1, tolerance)
    mpc.set_rterm(u=250)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = 0.01, 0.5
    targets = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: targets)
    step = _started(mpc, x0, u0)

    def law(x: NDArray, r: float, last: float) -> float:
        targets.master[:] = r
        return step(x).item()

    return law


def do_mpc_two_inputs(hottest: float, tolerance: float) -> Callable[[NDArray], NDArray]:
    """The problem of `two_input_planner`, from the state to the move. It is scaled for IPOPT."""
    model, dt, sizes = _do_mpc().model.Model("discrete"), 0.005, np.array([100, 8500])
    x = model.set_variable("_x", "x", (4, 1))
    u = sizes[0] * model.set_variable("_u", "F"), sizes[1] * model.set_variable("_u", "Q")
    path = rk4_path(lambda x: ca.vertcat(*van_de_vusse(ca.vertsplit(x), u, ca.exp)), x, dt / 4, 4)
    errors = ca.vertcat(*((x[0] - 1.2) ** 2 + 4 * (x[1] - 1.0) ** 2 for x in path))
    model.set_expression("hot", ca.vertcat(*(x[2] for x in path[1:])))
    mpc = _controller(model, path[-1], ca.dot(errors, ca.DM([1, 4, 2, 4, 1])) / 12, dt, tolerance)
    mpc.set_rterm(F=1e-3 * sizes[0] ** 2, Q=1e-7 * sizes[1] ** 2)
    mpc.set_nl_cons("hot", model.aux["hot"], ub=hottest)
    for name, (low, high) in {"F": (0.05, 1), "Q": (-1, 0)}.items():
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = low, high
    step = _started(mpc, VanDeVusse().state_vector(), np.array([10.0, -1000.0]) / sizes)
    return lambda x: sizes * step(x)
