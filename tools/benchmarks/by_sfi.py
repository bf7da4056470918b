"""Prints the terms and the diffusion that stochasticforceinference finds in an array of rows."""

import json
import sys
import time

import numpy as np
from SFI import OverdampedLangevinInference, TrajectoryCollection
from SFI.bases import monomials_up_to
from stochastic_systems import VARIABLES


def place_of(values: np.ndarray, primes: np.ndarray) -> tuple[int, str]:
    """A monomial's equation and name, from its values where the variables are primes."""
    equation = int(np.argmax(values))
    value = round(float(values[equation]))
    powers = [max(k for k in range(4) if value % prime**k == 0) for prime in primes]
    factors = [name + f"^{k}" * (k > 1) for name, k in zip(VARIABLES, powers, strict=False) if k]
    return equation, "*".join(factors) or "1"


def main() -> None:
    data, dt, way = np.load(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
    began, size = time.perf_counter(), data.shape[1]
    library = monomials_up_to(order=3, dim=size, rank="vector")
    fit = OverdampedLangevinInference(TrajectoryCollection.from_arrays(X=data, dt=dt))
    if way == "linear":
        fit.compute_diffusion_constant()
        fit.infer_force_linear(library)
    else:
        fit.infer_force(library)
    fit.sparsify_force(criterion="PASTIS")
    diffusion = np.sqrt(2 * np.diag(fit.diffusion_average).clip(0)).tolist()
    seconds = time.perf_counter() - began
    primes = np.array([2, 3, 5, 7][:size])
    values = np.asarray(library(primes[None].astype(float)))[0]
    terms = [place_of(values[:, k], primes) for k in np.asarray(fit.force_support)]
    print(json.dumps({"terms": terms, "diffusion": diffusion, "seconds": seconds}))


if __name__ == "__main__":
    main()
