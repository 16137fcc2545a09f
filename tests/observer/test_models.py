"""Built-in models, model files and simulation."""

import math
import re
import sys
import tomllib

import numpy as np
import pytest

from beliefs import ROOT, UNGM, estimator_of, geometry_of, moments, run_trigger, trajectory
from hushnet_observer.estimators.registry import make_estimator
from hushnet_observer.estimators.settings import FilterSettings
from hushnet_observer.evidence import Evidence
from hushnet_observer.models import ModelError, build_model, load_model
from hushnet_observer.models.trajectories import CHUNK
from hushnet_observer.offline import estimate

UNGM_FILE = """
import numpy as np
x0, P0, Q, R = 0.0, 1.0, parameters.get("q", 1.0), 0.1
def drive(k):
    return 8 * np.cos(1.2 * k)
def f(x, k):
    return x / 2 + 25 * x / (1 + x**2) + drive(k)
def h(x, k):
    return x[:, 0] ** 2 / 20
"""
GENERAL = """
def sample_y(x, k, rng): return h(x, k) + rng.laplace(size=len(x))
def log_likelihood(y, x, k): return -abs(y - h(x, k))
"""


def test_simulated_ungm_has_the_papers_noise():
    states, samples = (column[:, 0] for column in trajectory(UNGM, 50000))
    x, k = states[:-1], np.arange(len(states) - 1)
    moves = states[1:] - x / 2 - 25 * x / (1 + x**2) - 8 * np.cos(1.2 * k)
    noise = (samples - states**2 / 20)[1:] / math.sqrt(0.1)
    np.testing.assert_allclose(np.cov(moves, noise), np.eye(2), atol=0.025)
    assert abs(moves.mean()) < 0.02


def test_simulated_noise_has_the_given_covariances():
    Q, R = [[4.0, 2e-6], [2e-6, 1e-12]], [[1.0, -0.6], [-0.6, 2.0]]  # Q is singular
    states, samples = trajectory(build_model("linear", {"A": 0, "Q": Q, "R": R, "d": 3}), 50000)
    np.testing.assert_allclose(np.cov(states[1:].T), Q, rtol=0.03)
    np.testing.assert_allclose(np.cov((samples - states).T), R, rtol=0.05)
    np.testing.assert_allclose((samples - states).mean(axis=0), 3, atol=0.03)


def test_a_longer_simulation_starts_the_same_and_another_key_does_not():
    short, long = trajectory(UNGM, CHUNK + 10), trajectory(UNGM, 2 * CHUNK + 1)
    np.testing.assert_equal(short, [part[: CHUNK + 10] for part in long])
    assert not np.isin(trajectory(UNGM, 100, key=2)[1], long[1]).any()


def test_bearings_cross_the_seam_and_stay_within_one_turn():
    states, samples = trajectory(build_model("range-bearing", {}), 2000)
    assert 3.1 < abs(samples[:, 1]).max() <= math.pi
    miss = np.angle(np.exp(1j * samples[:, 1]) / (states[:, 0] + 1j * states[:, 1]))
    assert miss.var() == pytest.approx(1e-3, rel=0.15)


def test_an_unstable_model_is_named():
    with pytest.raises(ModelError, match="unstable: it overflows at step"):
        trajectory(build_model("linear", {"A": 10}), 1000)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("local_level", {}, "Did you mean 'local-level'"),
        ("ungm", {"Q": 1}, "Did you mean 'q'"),
        ("ungm", {"q": -1}, "q holds a negative variance"),
        ("ungm", {"r": 0}, "r must be positive definite"),
        ("ungm", {"q": "one"}, "q must be a number"),
        ("ungm", {"q": True}, "q must be a number"),
        ("linear", {"A": [[1, 0], [0]]}, "A has rows of different lengths"),
        ("linear", {"A": [[1, 0]]}, "A must be 1 by 1"),
        ("linear", {"A": [[1, 0], [0, 1]], "C": [1, 0, 0]}, "C must have 2 columns"),
        ("linear", {"A": [[1, 0], [0, 1]], "x0": [1]}, "x0 must have length 2"),
        ("linear", {"Q": [[1, 2], [2, 1]]}, "Q is not a covariance: it has a negative eigenvalue"),
        ("linear", {"P0": [[1, 0.5], [0, 1]]}, "P0 is not a covariance: it is not symmetric"),
        ("linear", {"x0": math.nan}, "x0 holds NaN"),
        ("linear", {"x0": [0] * 65}, "the limit is 64"),
        ("linear", {"start": "first"}, "Did you mean 'first-sample'"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(ModelError, match=message):
        build_model(name, parameters)


@pytest.mark.parametrize(
    "parameters",
    [
        {"Q": 0},
        {"P0": 0},
        {"R": 0},
        {"Q": 0, "P0": 0, "R": 0},
        {"A": 0, "C": 0},
        {"C": [[1], [1]], "R": [[1, 1], [1, 1]]},
        {"A": [[0, 1], [0, 0.5]], "C": [1, 0], "Q": [0, 1], "P0": [0, 1]},
    ],
    ids=str,
)
@pytest.mark.parametrize("recovery", [0.0, 10.0])
def test_degenerate_linear_models_run(parameters, recovery):
    model = build_model("linear", parameters)
    geometry, settings = (
        geometry_of(model, [1.0] * model.channels),
        FilterSettings(recovery=recovery),
    )
    summary = estimate(make_estimator(model, settings, geometry, 1), "innovation", 200).summary
    assert summary["rmse"] < 2
    assert math.isfinite(summary["cross_entropy"])


@pytest.mark.parametrize("ending", ["", "compiled = True"])
@pytest.mark.slow
def test_a_model_file_gives_the_built_in_models_results(ending):
    model = load_model(UNGM_FILE + ending, "ungm.py", {"q": 2.0})
    built_in = build_model("ungm", {"q": 2.0})
    samples = trajectory(built_in, 30)[1]
    np.testing.assert_allclose(trajectory(model, 30)[1], samples, atol=1e-6)
    ours, theirs = (run_trigger(estimator_of(m, 2.5), samples)[1] for m in (model, built_in))
    np.testing.assert_allclose(moments(ours), moments(theirs), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("def f(:", r"m\.py, line 10: "),
        ("import no_such_module", r"m\.py, line 10: .*ModuleNotFoundError"),
        ("raise SystemExit", "SystemExit"),
        ("del h", r"m\.py: h\(x, k\).* is missing"),
        ("del Q", "Q must be defined"),
        ("f = 3", "f must be a function"),
        ("def f(x): return x", r"f\(x, k\) at step 0 raised TypeError"),
        ("def f(x, k): x += 1; return x", "line 10: .*read-only"),
        ("def f(x, k): pass", "f returned NoneType"),
        ("def f(x, k): return x * 1j", "f returned complex128"),
        ("def f(x, k): return x.T", r"f returned shape \(1, 257\).*\(257, 1\)"),
        ("def f(x, k): return x / 0", "f returned an infinity"),
        ("def h(x, k): return x.sum()", r"h returned shape \(\)"),
        ("def f(x, k): return x + x[1]", "f.* raised IndexError"),  # fails for one particle
        ("def h(x, k): return np.sqrt(x)", "h returned NaN"),
        ("def h_jacobian(x, k): return x / 20", r"h_jacobian\[:, 0, 0\] is not the slope"),
        ("R = np.eye(2)", "R must be 1 by 1"),
        ("R = 0", "R must be positive definite"),
        ("P0 = -1", "P0 holds a negative variance"),
        ("wrap = -1", "wrap must give each channel's period"),
        ("def sample_y(x, k, rng): return x", "log_likelihood must be defined"),
        ("def sample_x0(n, rng): return np.full(n, np.nan)", "sample_x0 returned NaN"),
        (GENERAL + "def box_probability(a, b, x, k): return x", "must return probabilities"),
        ("compiled = True\ndef f(x, k): return np.vectorize(abs)(x)", "Numba cannot compile f"),
    ],
)
def test_a_faulty_model_file_is_explained_when_it_loads(change, message):
    with pytest.raises(ModelError, match=message):
        load_model(UNGM_FILE + change, "m.py", {})


def test_a_models_own_jacobian_is_used_and_agrees_with_differences():
    source = """
import numpy as np
x0, P0, Q, R = [3.0, 4.0], 1.0, [[1.0, 0.3], [0.3, 0.5]], [0.1, 0.2]
def f(x, k): return 0.9 * x + 0.4
def h(x, k): return np.column_stack((x[:, 0] * x[:, 1], np.sin(x[:, 0])))
"""
    jacobian = """
def h_jacobian(x, k):
    rows = [[x[:, 1], x[:, 0]], [np.cos(x[:, 0]), 0 * x[:, 0]]]
    return np.moveaxis(np.array(rows), 2, 0)
"""
    plain, given = load_model(source, "m.py", {}), load_model(source + jacobian, "m.py", {})
    weights = ((1.0, 0.5), (0.0, 2.0))
    # One step from the prior, so that both draw the same ancestors and particles can be compared.
    for evidence in (Evidence.sent((13.0, 0.2)), Evidence.silent((13.0, 0.2))):
        estimators = (estimator_of(model, [3.0, 1.0], weights) for model in (given, plain))
        ours, theirs = (e.update(e.prior(), evidence).particles for e in estimators)
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
        assert not np.array_equal(ours, theirs)


def test_a_row_for_x0_and_squeezed_results_are_understood():
    source = "import numpy as np\nx0, P0, Q, R = [1, 2], 1, 1, 1\n"
    source += "def f(x, k): return 0.9 * x\ndef h(x, k): return x[:, :1]\n"
    loose = source.replace("[1, 2]", "[[1, 2]]").replace("0.9 * x", "np.squeeze(0.9 * x)")
    loose = loose.replace("x[:, :1]", "np.squeeze(x[:, :1])")
    ours, theirs = (trajectory(load_model(text, "m.py", {}), 5) for text in (loose, source))
    np.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize("module", ["plant", "parts.plant"])
def test_each_model_file_imports_the_modules_beside_it(tmp_path, module):
    source, path_before = f"{UNGM_FILE}from {module} import x0", list(sys.path)
    for start in (3, 7):
        file = tmp_path / str(start) / "m.py"
        sibling = file.parent / f"{module.replace('.', '/')}.py"
        sibling.parent.mkdir(parents=True)
        file.write_text(source)
        with pytest.raises(ModelError, match="put it beside the file"):
            load_model(source, str(file), {})
        sibling.write_text(f"x0 = {start}")
        assert load_model(source, str(file), {}).x0.tolist() == [start]
    assert sys.path == path_before


def test_a_parameter_that_the_file_does_not_read_is_refused():
    with pytest.raises(ModelError, match="Did you mean 'q'"):
        load_model(UNGM_FILE, "m.py", {"qq": 1})


@pytest.mark.parametrize(
    ("fault", "raised", "message"),
    [
        ("return x * np.nan", ModelError, "m.py: f returned NaN at step 5"),
        ("return x[1:]", ModelError, "f returned shape"),
        ("raise KeyError('lost')", ModelError, r"m.py, line 11: f\(x, k\) at step 5 .*'lost'"),
        ("raise SystemExit(0)", ModelError, "at step 5 raised SystemExit"),
        ("raise KeyboardInterrupt", KeyboardInterrupt, None),
    ],
)
def test_a_fault_in_mid_run_is_raised_and_leaves_the_estimator_usable(fault, raised, message):
    model = load_model(f"{UNGM_FILE}def f(x, k):\n  if k == 5: {fault}\n  return x", "m.py", {})
    estimator, samples = estimator_of(model, 2.5), np.ones((10, 1))
    before = run_trigger(estimator, samples[:5])[1][-1]
    with pytest.raises(raised, match=message):
        run_trigger(estimator, samples)
    assert run_trigger(estimator, samples[:5])[1][-1].to_bytes() == before.to_bytes()
    with pytest.raises(raised, match=message):
        trajectory(model, 10)


PAST_THE_END = {
    "compiled": "compiled = True\ndef f(x, k): return x + INPUT[k]",
    "helper": "compiled = True\ndef at(k): return INPUT[k]\ndef f(x, k): return x + at(k)",
    "own njit": "import numba\n@numba.njit\ndef f(x, k): return x + INPUT[k]",
    "own signature": "import numba\n@numba.njit('f8(i8)')\ndef at(k): return INPUT[k]\n"
    "def f(x, k): return x + at(k)",
}


@pytest.mark.slow
@pytest.mark.parametrize("how", PAST_THE_END)
def test_compiled_code_of_a_users_cannot_read_past_an_array(how):
    model = load_model(UNGM_FILE + "INPUT = np.zeros(5)\n" + PAST_THE_END[how], "m.py", {})
    with pytest.raises(ModelError, match=r"m\.py.*: f\(x, k\) at step 5 raised IndexError"):
        trajectory(model, 10)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (GENERAL, {}, 'general measurement.*kind = "bootstrap"'),
        ("def sample_x(x, k, rng): return x", {"kind": "hybrid"}, "general transition"),
        (GENERAL, {"kind": "bootstrap"}, 'box_probability.*likelihood = "monte-carlo"'),
    ],
)
def test_a_filter_that_a_model_cannot_support_is_refused(change, settings, message):
    with pytest.raises(ModelError, match=message):
        estimator_of(load_model(UNGM_FILE + change, "m.py", {}), 2.5, **settings)


@pytest.mark.parametrize("ending", ["", "compiled = True"])
@pytest.mark.slow
def test_the_manuals_example_runs_as_printed(ending):
    page = (ROOT / "docs/models.md").read_text()
    source, scenario = (
        re.findall(f"```{kind}\n(.*?)```", page, re.S)[0] for kind in ("python", "toml")
    )
    scenario = tomllib.loads(scenario)
    model = load_model(source + ending, scenario["model"].pop("file"), scenario["model"])
    geometry = geometry_of(model, scenario["trigger"]["delta"])
    summary = estimate(
        make_estimator(model, FilterSettings(), geometry, 1), "innovation", 1000
    ).summary
    assert summary["communication_rate"] < 0.2
    assert summary["rmse"] < 0.5 * np.linalg.norm(trajectory(model, 1000)[0].std(axis=0))
