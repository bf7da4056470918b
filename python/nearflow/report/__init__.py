"""The figures and pages of sweeps, fits and analyses."""
