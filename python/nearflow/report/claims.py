"""The paper's claims, as comparisons between the means of a sweep."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .results import Estimate, Results
from .scores import heading
from .style import percent, title

LOW_NOISE, HIGH_NOISE = 0.01, 0.1
PAPERS_METHODS = ("vanilla", "dyslim", "neighborhood")

# The paper has no numbers, so these say what its words are taken to mean.
COMPETITIVE = 0.8  # of the other's VPT
LOW_MMD = 3  # times the baseline
FAR_BELOW = 0.5


@dataclass
class Comparison:
    """Says that `lower` times `factor` lies below `upper`."""

    dataset: str
    words: str
    lower: Estimate
    upper: Estimate
    factor: float = 1

    @property
    def holds(self) -> bool:
        return self.factor * self.lower.mean < self.upper.mean

    @property
    def outcome(self) -> str:
        errors = [
            scale * side.spread / np.sqrt(len(side.values))
            for scale, side in ((self.factor, self.lower), (1, self.upper))
            if len(side.values) > 1
        ]
        word = "holds" if self.holds else "fails"
        if not errors:
            return f"{word} (one seed)"
        close = abs(self.upper.mean - self.factor * self.lower.mean) < 2 * np.linalg.norm(errors)
        return f"{word} (within the spread over seeds)" if close else word


@dataclass
class Claim:
    words: str
    comparisons: list[Comparison]
    unchecked: int

    @property
    def verdict(self) -> str:
        held = sum(comparison.holds for comparison in self.comparisons)
        count = len(self.comparisons)
        if count == 0:
            return "cannot be checked on these results"
        word = "holds" if held == count else "does not hold" if held == 0 else "holds in part"
        tally = f"{held} of {count} comparisons"
        if self.unchecked:
            return f"{word} so far ({tally}; {self.unchecked} more lack results)"
        return f"{word} ({tally})"


def claims(results: Results) -> list[Claim]:
    systems = [system for system in results.systems if system in results.papers]
    everywhere = [pair for pair in results.datasets() if pair[0] in systems]

    def below(
        key: str, lower: str, upper: str, noise: float | None, factor: float = 1
    ) -> Iterator[Comparison]:
        for system, level in everywhere if noise is None else [(s, noise) for s in systems]:
            if upper == "baseline":
                bound = Estimate((results.baselines[system],))
            else:
                bound = results.estimate(key, system, level, upper)
            times = "" if factor == 1 else f"{1 / factor:g} × "
            words = f"{heading(key)}: {title(lower)} < {times}{title(upper)}"
            own = results.estimate(key, system, level, lower)
            yield Comparison(f"{system}, {percent(level)}", words, own, bound, factor)

    def claim(words: str, *parts: Iterator[Comparison]) -> Claim:
        asked = [comparison for part in parts for comparison in part]
        known = [c for c in asked if c.lower.known and c.upper.known]
        return Claim(words, known, len(asked) - len(known))

    vanilla, dyslim, neighborhood = PAPERS_METHODS
    both = (dyslim, neighborhood)
    return [
        claim(
            "Vanilla's VPT is competitive at 1% noise and falls behind at 10%",
            *(below("vpt", other, vanilla, LOW_NOISE, COMPETITIVE) for other in both),
            *(below("vpt", vanilla, other, HIGH_NOISE) for other in both),
        ),
        claim(
            "DySLIM and Neighborhood keep the MMD² low at high noise, DySLIM slightly lower",
            *(below("mmd_plateau", own, "baseline", HIGH_NOISE, 1 / LOW_MMD) for own in both),
            below("mmd_plateau", dyslim, neighborhood, HIGH_NOISE),
        ),
        claim(
            "Neighborhood has a lower Jacobian error than DySLIM in every setting, and both are "
            "far below Vanilla at high noise",
            below("jacobian_error", neighborhood, dyslim, None),
            *(below("jacobian_error", own, vanilla, HIGH_NOISE, 1 / FAR_BELOW) for own in both),
        ),
        claim(
            "Neighborhood has the lowest Lyapunov error of the three",
            *(below("lyapunov_mae", neighborhood, other, None) for other in (vanilla, dyslim)),
        ),
    ]
