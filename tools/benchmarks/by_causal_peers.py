"""Prints the links that tigramite's PCMCI or pyEDM's cross mapping finds in a NumPy file."""

import json
import sys
import time

import numpy as np


def by_pcmci(runs: np.ndarray) -> np.ndarray:
    """With partial correlations at a lag of one row, and 1% of false discoveries."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    search = PCMCI(DataFrame(runs, analysis_mode="multiple"), ParCorr())
    found = search.run_pcmci(tau_min=1, tau_max=1, pc_alpha=0.01, fdr_method="fdr_bh")
    return np.asarray(found["p_matrix"][:, :, 1].T < 0.01)


def by_cross_mapping(pairs: np.ndarray) -> np.ndarray:
    """A driver is mapped from the driven better than each of 19 copies that are shifted in time."""
    import pandas as pd
    import pyEDM

    def skill(driver: np.ndarray, driven: np.ndarray) -> float:
        rows = pd.DataFrame({"t": np.arange(len(driver)), "a": driver, "b": driven})
        whole = f"1 {len(rows)}"
        mapped = pyEDM.Simplex(
            rows, columns="b", target="a", lib=whole, pred=whole, E=5, tau=-2, Tp=0,
            exclusionRadius=20,
        )  # fmt: skip
        return float(mapped[["Observations", "Predictions"]].corr().iloc[0, 1])

    def drives(driver: np.ndarray, driven: np.ndarray) -> bool:
        own = skill(driver, driven)
        shifts = np.linspace(0.1, 0.9, 19) * len(driver)
        return all(own > skill(np.roll(driver, int(shift)), driven) for shift in shifts)

    return np.array([[drives(a, b), drives(b, a)] for a, b in pairs[:, ::3].transpose(0, 2, 1)])


if __name__ == "__main__":
    began = time.process_time()
    links = {"pcmci": by_pcmci, "ccm": by_cross_mapping}[sys.argv[1]](np.load(sys.argv[2]))
    print(json.dumps({"links": links.tolist(), "seconds": time.process_time() - began}))
