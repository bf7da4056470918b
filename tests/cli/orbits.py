"""Orbits by integrators that are not nearflow's."""

import numpy as np
from scipy.integrate import odeint


def solved(field, start, times):
    return odeint(field, start, times, rtol=1e-11, atol=1e-12, mxstep=5000)


def kicked(field, kick, start, dt, rows, random):
    """By Euler and Maruyama, with noise on the second variable."""
    parts, (x, v) = 40, start
    states = np.empty((rows, 2))
    for row, kicks in enumerate(kick * np.sqrt(dt / parts) * random.normal(size=(rows, parts))):
        states[row] = x, v
        for push in kicks:
            x, v = x + dt / parts * v, v + dt / parts * field(x, v) + push
    return states
