"""Between a network's stored form and PyTorch's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import numbers


def stored_layers(layers: Sequence[tuple[ArrayLike, ArrayLike]]) -> dict[str, np.ndarray]:
    """A file's hidden layers have one width, so the narrower ones get idle units."""
    pairs = [(numbers(weight, "a weight"), numbers(bias, "a bias")) for weight, bias in layers]
    if len(pairs) < 2 or any(w.ndim != 2 or b.shape != w.shape[:1] for w, b in pairs):
        raise ValueError("give two layers or more, each a weight (outputs x inputs) and a bias")
    if any(pairs[i][0].shape[1] != len(pairs[i - 1][1]) for i in range(len(pairs))):
        raise ValueError("each layer must take what the one before it gives, and so must the first")
    width, parts = max(len(bias) for _, bias in pairs[:-1]), {}
    for i, (weight, bias) in enumerate(pairs):
        outputs = 0 if i == len(pairs) - 1 else width - len(bias)
        inputs = 0 if i == 0 else width - weight.shape[1]
        parts[f"layers/{i}/weight"] = np.pad(weight, [(0, outputs), (0, inputs)])
        parts[f"layers/{i}/bias"] = np.pad(bias, (0, outputs))
    return parts


def activations() -> dict[str, Any]:
    from torch import nn

    return {
        "gelu_tanh": nn.GELU("tanh"),
        "gelu": nn.GELU(),
        "tanh": nn.Tanh(),
        "silu": nn.SiLU(),
        "softplus": nn.Softplus(),
        "relu": nn.ReLU(),
    }


def read_torch(network: Any) -> tuple[list[tuple[Any, Any]], str]:
    from torch import nn

    modules = list(network) if isinstance(network, nn.Sequential) else []
    names = {repr(module): name for name, module in activations().items()}
    between = {names.get(repr(module).replace("inplace=True", ""), "") for module in modules[1::2]}
    are_linear = all(type(module) is nn.Linear for module in modules[::2])
    if len(modules) % 2 == 0 or not are_linear or len(between) != 1 or "" in between:
        raise ValueError(
            "expected a Sequential of Linear layers, with one of these between each two: "
            f"{', '.join(names)}. nearflow.score takes any other network as a function"
        )
    layers = [
        (m.weight, np.zeros(m.out_features) if m.bias is None else m.bias) for m in modules[::2]
    ]
    return layers, between.pop()


def make_torch(parts: Mapping[str, Any]) -> Any:
    import torch

    count = sum(name.endswith("/weight") for name in parts)
    modules = []
    for i in range(count):
        weight, bias = parts[f"layers/{i}/weight"], parts[f"layers/{i}/bias"]
        # The standardisation goes into the first and the last layer.
        if i == 0:
            weight = weight / parts["std"]
            bias = bias - weight @ parts["mean"]
        if i == count - 1:
            weight, bias = weight * parts["std"][:, None], bias * parts["std"]
        layer = torch.nn.Linear(*weight.shape[::-1], dtype=torch.float64)
        layer.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})
        modules += [layer, activations()[parts["activation"]]]
    return torch.nn.Sequential(*modules[:-1])
