"""A model given as Python functions, and the checks on any user's model."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hushnet

SHORT = {"steps": 100}
LINEAR = {"model": {"name": "linear", "A": 0.9, "C": 1.0, "Q": 0.5, "R": 1.0, "x0": 0, "P0": 1}}
PLANE = {"f": lambda x, k: x, "h": lambda x, k: x[:, 0], "Q": 1, "R": 1, "x0": [3, 4], "P0": 1}


def decay(q=0.5):
    return {"f": lambda x, k: 0.9 * x, "h": lambda x, k: x, "Q": q, "R": 1.0, "x0": 0.0, "P0": 1.0}


class Decay:
    Q, R, x0, P0 = 0.5, 1.0, 0.0, 1.0

    def f(self, x, k):
        return 0.9 * x

    def h(self, x, k):
        return x


@pytest.mark.parametrize("model", [decay, decay(), SimpleNamespace(**decay()), Decay, Decay()])
def test_functions_give_what_the_built_in_model_gives(model):
    settings = SHORT | {"filter.kind": "kalman"}
    expected = hushnet.run(LINEAR, settings).steps
    for run in (hushnet.run({}, settings, model=model), hushnet.run({"model": model}, settings)):
        assert np.allclose(run.steps, expected, equal_nan=True, atol=1e-6)


def test_a_function_that_makes_the_model_takes_parameters():
    run = hushnet.run("ungm", SHORT | {"model.q": 4.0, "truth.q": 0.5}, model=decay)
    assert np.allclose(run.steps.true_0, hushnet.run(LINEAR, SHORT).steps.true_0)
    with pytest.raises(hushnet.InputError, match="'r' is not a parameter of decay"):
        hushnet.run({}, {"model.r": 1}, model=decay)


def test_its_folder_opens_and_says_what_a_replay_needs(tmp_path):
    run = hushnet.run({}, SHORT, model=decay, out=tmp_path)
    assert hushnet.load(tmp_path).steps.equals(run.steps) and len(run.smoothed()) == 100
    with pytest.raises(hushnet.InputError, match=r"decay \(Python\).*model.file"):
        hushnet.load(tmp_path).smoothed()


@pytest.mark.slow
def test_given_functions_can_be_compiled():
    plain, compiled = (hushnet.run({}, SHORT, model=decay() | {"compiled": c}) for c in (0, 1))
    assert np.allclose(plain.steps, compiled.steps, equal_nan=True)


RANDOM = np.random.default_rng(0)
GENERAL = {
    "sample_y": lambda x, k, rng: x[:, 0] + rng.normal(size=len(x)),
    "log_likelihood": lambda y, x, k: -((y - x[:, 0]) ** 2) / 2,
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": lambda x, k: 0 * x[:, 0] + np.linalg.norm(x)}, "h gives a state another.*axis=1"),
        ({"f": lambda x, k: x / np.linalg.norm(x)}, "f gives a state another"),
        ({"f": lambda x, k: x - 0.1 * x.mean(), "P0": 0, "x0": [0, 0]}, "f gives a state another"),
        ({"f": lambda x, k: x - 1e-4 * x * np.linalg.norm(x)}, "f gives a state another"),
        ({"f": lambda x, k: x + np.sin(k) * np.linalg.norm(x)}, "f gives a state another"),
        ({"f": lambda x, k: x + np.sin(k) * RANDOM.normal()}, "f gives two results"),
        ({"f": lambda x, k: x + RANDOM.normal(size=x.shape)}, "f gives two results.*sample_x"),
        ({"h": lambda x, k: x[:, 0] + 1e-6 * RANDOM.normal()}, "h gives two results"),
        ({"sample_x": lambda x, k, rng: x + RANDOM.normal()}, "only from its argument rng"),
        ({"sample_x0": lambda n, rng: RANDOM.normal(size=(n, 2))}, "sample_x0 gives two"),
        (GENERAL | {"sample_y": lambda x, k, rng: x[:, 0] + RANDOM.normal()}, "sample_y gives two"),
        (
            GENERAL | {"log_likelihood": lambda y, x, k: 0 * x[:, 0] - np.sum((y - x) ** 2)},
            "log_likelihood gives a state another",
        ),
        ({"f": lambda x, k: x.T}, r"shape \(2, 257\).*must return \(257, 2\)"),
        ({"h": lambda x, k: np.linalg.norm(x)}, r"shape \(\).*must return \(257, channels\)"),
        ({"q": 1}, "'q' is not a part of a model. Did you mean 'Q'"),
    ],
)
def test_a_faulty_model_is_refused_on_loading(change, message):
    with pytest.raises(hushnet.InputError, match=message):
        hushnet.Filter({"filter": {"kind": "bootstrap"}}, model=PLANE | change)


@pytest.mark.parametrize(
    "change",
    [
        {"h": lambda x, k: np.linalg.norm(x, axis=1)},
        {"f": lambda x, k: x.astype("f4") @ np.array([[0.9, 0.1], [0.3, 0.7]], "f4")},
        {"h": lambda x, k: np.floor(x[:, 0]), "x0": [1e9, 1e9]},
        {"sample_x": lambda x, k, rng: x + rng.poisson(abs(x)) - rng.poisson(abs(x))},
        GENERAL,
        GENERAL | {"log_likelihood": lambda y, x, k: abs(y - x[:, 0]).min() - abs(y - x[:, 0])},
    ],
)
def test_a_sound_model_is_not(change):
    settings = {"filter.kind": "bootstrap", "trigger.rule": "always", "steps": 3}
    assert hushnet.run({}, settings, model=PLANE | change).summary["complete"]


def test_a_solver_that_takes_all_rows_at_once_gets_only_a_warning():
    def slope(_, z):
        return np.column_stack([z[1::2], -9.81 * np.sin(z[::2])]).ravel()

    def f(x, k):
        return solve_ivp(slope, (0, 0.5), x.ravel()).y[:, -1].reshape(x.shape)

    pendulum = PLANE | {"f": f, "x0": [1, 2], "Q": 0.1}
    run = hushnet.run({"steps": 3}, {"filter.kind": "kalman"}, model=pendulum)
    (warning,) = run.summary["warnings"]
    assert "f gives a state a slightly different result" in warning


@pytest.mark.parametrize(("delta", "warned"), [(3.1, False), (3.2, True), (10, True)])
def test_an_angles_box_must_not_hold_every_angle(delta, warned):
    run = hushnet.run({}, {"trigger.delta": delta, "steps": 3}, model=PLANE | {"wrap": math.tau})
    assert any("holds every angle" in text for text in run.summary["warnings"]) == warned
