"""Flows and maps, in the data's own units."""

import math
import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _networks
from ._analysis import Range, analysis_of
from ._arguments import StrPath, numbers, whole
from ._display import Rows, Tabular, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Tabular):
    """A network, a delay map or equations. `load`, a fit and the `from_` methods make one.

    A flow can be given to SciPy as it is: `solve_ivp(model, (0, 10), start, jac=model.jac)`.
    """

    def __init__(self, native: _native.Model) -> None:
        self._native = native
        self._parts = native.parts()

    @classmethod
    def _of(cls, parts: Mapping[str, Any]) -> "Model":
        texts = {name: part for name, part in parts.items() if isinstance(part, str)}
        arrays = {name: numbers(part, name) for name, part in parts.items() if name not in texts}
        return cls(_native.Model.of_parts(arrays, texts))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model._of, (self._parts,)

    @classmethod
    def from_layers(
        cls,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        activation: str,
        *,
        mean: ArrayLike = 0,
        std: ArrayLike = 1,
        dt: float = 0,
    ) -> "Model":
        """The flow du/dt = std * MLP((u - mean) / std), from each layer's weight and bias.

        A weight is outputs x inputs. `activation` is gelu_tanh, gelu, tanh, silu, softplus or relu.
        """
        parts = _networks.stored_layers(layers)
        ones = np.ones(parts["layers/0/weight"].shape[1])
        scaling = {"mean": numbers(mean, "mean") * ones, "std": numbers(std, "std") * ones}
        return cls._of({**parts, **scaling, "dt": dt, "activation": str(activation)})

    @classmethod
    def from_torch(
        cls, network: Any, *, mean: ArrayLike = 0, std: ArrayLike = 1, dt: float = 0
    ) -> "Model":
        """As `from_layers`, for a torch.nn.Sequential of Linear layers with one activation."""
        return cls.from_layers(*_networks.read_torch(network), mean=mean, std=std, dt=dt)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str],
        parameters: Mapping[str, float] | None = None,
        *,
        diffusion: Mapping[str, str] | None = None,
        grid: int | Sequence[int] | None = None,
        length: float | Sequence[float] | None = None,
        mean: ArrayLike = 0,
        std: ArrayLike = 1,
        dt: float = 0,
    ) -> "Model":
        """A flow from each variable's right-hand side, such as {"x": "v", "v": "-k*x"}.

        `mean` and `std` are the variables' typical values and sizes. A forecast has escaped at 100
        times `std`. `diffusion` has an expression for each variable that noise drives.

        On a `grid` the equations are those of one site. With a `length` it is a field, and may use
        derivatives such as u_xx. Otherwise it is a lattice, with neighbours such as u[-1].
        """
        ones = np.ones(len(equations))
        if unknown := set(diffusion or {}) - set(equations):
            raise ValueError(f"diffusion: {unknown.pop()!r} is none of the variables")
        sizes = [diffusion.get(name, "0") for name in equations] if diffusion else []

        def lines(sides: Iterable[object]) -> str:
            return "\n".join(" ".join(str(side).split()) for side in sides)

        names: dict[str, Any] = {"variables": "\n".join(equations)}
        if grid is None and length is not None:
            raise ValueError("length needs a grid")
        if grid is not None:
            shape = [whole(size, "grid") for size in np.ravel(grid)]
            if not 0 < math.prod(shape) <= 2**18:
                raise ValueError(f"a grid has from 1 to {2**18} sites")
            places = ["_".join(map(str, place)) for place in np.ndindex(*shape)]
            values = (f"{name}_{place}" for place in places for name in equations)
            names = {
                "components": names["variables"],
                "variables": "\n".join(values),
                "grid": shape,
            }
            if length is not None:
                names["length"] = np.ones(len(shape)) * length
            mean, std = (
                np.tile(numbers(own, "mean and std") * ones, len(places)) for own in (mean, std)
            )
            ones = np.tile(ones, len(places))
        return cls._of(
            {
                "kind": "equations",
                **names,
                "equations": lines(equations.values()),
                "diffusion": lines(sizes),
                "mean": numbers(mean, "mean") * ones,
                "std": numbers(std, "std") * ones,
                "dt": dt,
                **{f"parameters/{name}": value for name, value in (parameters or {}).items()},
            }
        )

    @property
    def kind(self) -> str:
        """`network`, `network_map`, `map`, `equations`, `graph`, `local_network` or `periodic`."""
        return str(self._parts["kind"])

    @property
    def is_map(self) -> bool:
        """Whether `field` gives the next state, and not a velocity."""
        return self._native.is_map

    @property
    def variables(self) -> list[str]:
        """The coordinates of a state. Any inputs, and the time of a drive, come last."""
        return str(self._parts["variables"]).split("\n")

    @property
    def grid(self) -> tuple[int, ...] | None:
        """The sites along each axis. A state is flat: site by site, with each one's components."""
        return tuple(map(int, self._parts["grid"])) if "grid" in self._parts else None

    @property
    def _components(self) -> list[str]:
        axes = len(self.grid or ())
        return list(dict.fromkeys(name.rsplit("_", axes)[0] for name in self.variables))

    @property
    def dt(self) -> float:
        """The sampling interval of its data, or 0 if that is unknown."""
        return float(self._parts["dt"])

    @property
    def equations(self) -> list[str] | None:
        """The right-hand sides, if it has any."""
        return self._parts["equations"].split("\n") if self.kind == "equations" else None

    @property
    def diffusion(self) -> list[str] | None:
        """Each variable's diffusion, if noise drives it. `field` is then the drift."""
        return self._parts["diffusion"].split("\n") if "diffusion" in self._parts else None

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the names in `equations`."""
        own = (name for name in self._parts if name.startswith("parameters/"))
        return {name.removeprefix("parameters/"): float(self._parts[name]) for name in own}

    def _at(self, function: Any, states: ArrayLike) -> np.ndarray:
        array = np.atleast_1d(numbers(states, "states"))
        result = function(array.reshape(int(np.prod(array.shape[:-1])), array.shape[-1]))
        return np.asarray(result).reshape(*array.shape[:-1], *result.shape[1:])

    def field(self, states: ArrayLike) -> np.ndarray:
        """The velocities, or a map's images, of one state or of many: (..., d) to (..., d)."""
        return self._at(self._native.field, states)

    def jacobian(self, states: ArrayLike) -> np.ndarray:
        """From (..., d) to (..., d, d), where [a, b] is the derivative of output a in input b."""
        return self._at(self._native.jacobian, states)

    def _with_time(self, t: float, y: np.ndarray) -> np.ndarray:
        if self.is_map:
            raise ValueError("this model is a map, which cannot be integrated: use forecast")
        return np.insert(y, y.shape[-1], t, axis=-1) if self._native.is_driven else y

    def __call__(self, t: float, y: ArrayLike) -> np.ndarray:
        """The right-hand side as SciPy calls it, in which `y` may have a state in each column."""
        own = np.atleast_1d(numbers(y, "y"))
        return self.field(self._with_time(t, own.T)).T[: len(own)]

    def jac(self, t: float, y: ArrayLike) -> np.ndarray:
        """The Jacobian as SciPy calls it."""
        own = numbers(y, "y").ravel()
        return self.jacobian(self._with_time(t, own))[: len(own), : len(own)]

    def forecast(
        self, start: ArrayLike, steps: int, dt: float | None = None, *, seed: int | None = None
    ) -> np.ndarray:
        """`start` and the next `steps` states. They are NaN from where the run escapes.

        With a `seed`, they are a path under the model's diffusion, and otherwise the drift's.
        """
        first = numbers(start, "start").ravel().tolist()
        path = None if seed is None else whole(seed, "seed")
        interval = self.dt if dt is None else dt
        run = self._native.forecast(first, whole(steps, "steps"), interval, path)
        return np.pad(run, [(0, steps + 1 - len(run)), (0, 0)], constant_values=np.nan)

    def save(self, path: StrPath) -> None:
        """Writes a model's file, which the commands and a sweep read."""
        self._native.save(path)

    def analyze(
        self,
        vary: Range = None,
        *,
        section: str | None = None,
        orbits: int | None = None,
        covariant: bool = False,
    ) -> dict[str, Any]:
        """What `nearflow analyze --json` prints, with the covariant vectors as arrays.

        `vary` is a name with the ends of its range, such as ("rho", 20, 30).
        """
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := os.path.join(folder, "model.h5"))
            return analysis_of(path, vary, section, orbits, covariant)

    def _with_parameters(self, values: Mapping[str, float]) -> "Model":
        return Model._of(self._parts | {f"parameters/{k}": v for k, v in values.items()})

    def to_sympy(self) -> Any:
        """The right-hand sides as a sympy.Matrix, with the parameters' values in place."""
        if self.equations is None:
            raise ValueError(f"only equations convert to SymPy, and this is a {self.kind}")
        if self.grid:
            raise ValueError("a law on a grid does not convert to SymPy")
        import sympy

        known = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "pow": sympy.Pow}
        known["log10"] = lambda x: sympy.log(x, 10)
        known["heaviside"] = sympy.Heaviside
        own = {name: sympy.Symbol(name) for name in self.variables} | self.parameters
        meanings: dict[str, Any] = {}

        def stand_in(token: re.Match[str]) -> str:
            # A user's names may be Python's keywords, and a function may share a variable's.
            name, is_call = token["name"], bool(token["call"])
            if name is None:
                return re.sub(r"^0+(?=\d)", "", token[0])
            is_own = name in own and not is_call
            meaning = own[name] if is_own else known.get(name) or getattr(sympy, name)
            meanings[key := f"n{len(meanings)}"] = meaning
            return key + (token["call"] or "")

        tokens = r"[\d.]+(?:[eE][+-]?\d+)?|(?P<name>\w+)(?P<call>\s*\()?"
        sides = [re.sub(tokens, stand_in, side).replace("^", "**") for side in self.equations]
        return sympy.Matrix([sympy.sympify(side, meanings) for side in sides])

    def to_torch(self) -> Any:
        """A network as a torch.nn.Sequential in double, from states to velocities."""
        if self.kind != "network":
            raise ValueError(f"only a network converts to PyTorch, and this is of kind {self.kind}")
        return _networks.make_torch(self._parts)

    def plot(self, start: ArrayLike | None = None, steps: int | None = None) -> "Figure":
        """Draws a free run, by default from near the middle of the model's data."""
        mean, std = self._parts["mean"], self._parts["std"]
        if start is None:
            start = mean + 0.3 * std * np.cos(np.arange(len(mean)))
            for c, (power, offset) in enumerate(self._parts.get("transforms", [])):
                start[c] = (np.exp(start[c]) if power == 0 else start[c] ** (1 / power)) - offset
        if steps is None:
            steps = max(10, 40_000 // len(mean)) if self.grid else 5000
        run = self.forecast(start, steps, self.dt or 0.01, seed=0)
        if self.grid:
            from .report.fitted_grid import draw_run

            with new_figure(9, 3) as figure:
                draw_run(figure, run, self.dt or 0.01, self.grid, self._components)
            return figure
        names = [name.replace("$", r"\$") for name in self.variables]
        other = min(2, len(names) - 1 - self._native.is_driven)
        look = ".k" if self.is_map else "-k"
        with new_figure(9, 3) as figure:
            series, plane = figure.subplots(1, 2, width_ratios=[2, 1])
            series.plot((self.dt or 0.01) * np.arange(len(run)), run[:, 0], look, lw=0.6, ms=1)
            series.set(xlabel="time", ylabel=names[0])
            plane.plot(run[:-1, 0], run[:-1, other] if other else run[1:, 0], look, lw=0.3, ms=1)
            plane.set(xlabel=names[0], ylabel=names[other] if other else f"next {names[0]}")
        return figure

    def _rows(self) -> Rows:
        rows = [("kind", self.kind), ("variables", ", ".join(self._components))]
        rows += [("grid", " x ".join(map(str, self.grid)))] if self.grid else []
        mark = "[next]" if self.is_map else "'"
        rows += zip((name + mark for name in self._components), self.equations or [], strict=False)
        sizes = zip(self.variables, self.diffusion or [], strict=False)
        rows += [(f"diffusion of {name}", size) for name, size in sizes]
        rows += [(name, f"{value:.6g}") for name, value in self.parameters.items()]
        return [*rows, ("dt", f"{self.dt:.6g}")]


def load(source: StrPath) -> Model:
    """A model's file, the best model of a fit's folder, or a system by its name or its file."""
    return Model(_native.Model.load(os.fspath(source)))
