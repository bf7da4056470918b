"""Model files that users write or edit."""

import h5py
import numpy as np
import pytest
from harness import nearflow


def predict(path, code=0, datasets=(), **attributes):
    """The model is du/dt = -activation(u)."""
    with h5py.File(path, "w") as file:
        layers = {"0/weight": [[1.0]], "0/bias": [0.0], "1/weight": [[-1.0]], "1/bias": [0.0]}
        file.update({f"layers/{name}": value for name, value in layers.items()})
        file.update({"mean": [0.0], "std": [1.0], "dt": 1.0, **dict(datasets)})
        file.attrs.update(attributes)
    return nearflow("predict", path, "--from", 2, "--steps", 1, code=code)


@pytest.mark.parametrize(
    "activation,expected",
    [("tanh", np.arcsinh(np.sinh(2) / np.e)), (np.array([b"relu"]), 2 / np.e)],
)
def test_the_stored_activation_is_the_one_that_runs(tmp_path, activation, expected):
    text = predict(tmp_path / "m.h5", activation=activation, variables=["volts"]).stdout
    assert text.startswith("t,volts\n") and float(text.split(",")[-1]) == pytest.approx(expected)


def test_a_missing_activation_means_gelu_in_its_tanh_form(tmp_path):
    path = tmp_path / "m.h5"
    assert predict(path).stdout == predict(path, activation="gelu_tanh").stdout
    assert predict(path).stdout != predict(path, activation="gelu").stdout


@pytest.mark.parametrize(
    "contents,cause",
    [
        ({"activation": "swish"}, "'swish'"),
        ({"activation": 3.5}, "'3.5'"),
        ({"kind": "oracle"}, "'oracle'"),
        ({"format_version": 7.0}, "upgrade"),
        ({"format_version": "new"}, "no version"),
        ({"variables": ["a", "b"]}, "more than its 1 variables"),
        ({"datasets": {"activation": "tanh"}}, "should be an attribute"),
        ({"datasets": {"layers/3/weight": [[1.0]]}}, "holds more than"),
    ],
)
def test_nothing_that_is_stored_is_ignored(tmp_path, contents, cause):
    assert cause in predict(tmp_path / "m.h5", code=2, **contents).stderr
