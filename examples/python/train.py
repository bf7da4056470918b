"""A trainer of your own: an MLP with Huber's loss on short rollouts, and a penalty on curvature.

`nearflow run job.toml` calls it for each cell, with the path of a JSON file.
"""

import json
import signal
import sys
from pathlib import Path

import h5py
import nearflow
import torch
from torch import nn

cell = json.loads(Path(sys.argv[1]).read_text())
train, width = cell["train"], cell["network"]["width"]
with h5py.File(cell["dataset"]) as file:
    mean, std, dt = file["mean"][()], file["std"][()], float(file["dt"][()])
    data = torch.tensor((file["train"][()] - mean) / std, dtype=torch.float32)
runs, length, d = data.shape

torch.manual_seed(cell["seed"])
field = nn.Sequential(
    nn.Linear(d, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, d)
)
optimiser = torch.optim.Adam(field.parameters(), train["learning_rate"])
checkpoint, first = Path(cell["checkpoints"], "last.pt"), 0
if checkpoint.exists():
    first, weights, moments = torch.load(checkpoint)
    field.load_state_dict(weights)
    optimiser.load_state_dict(moments)
    print(f"resuming from step {first}")

stops: list[int] = []
for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM, signal.SIGINT):
    signal.signal(number, lambda caught, _: stops.append(caught))


def loss_of(step: int) -> torch.Tensor:
    random = torch.Generator().manual_seed(cell["seed"] * train["steps"] + step)
    run = torch.randint(runs, (train["batch"],), generator=random)
    start = torch.randint(length - train["horizon"], (train["batch"],), generator=random)
    u = data[run, start]
    nudge = 0.1 * torch.randn(u.shape, generator=random)
    curvature = dt * (field(u + nudge) - 2 * field(u) + field(u - nudge)) / 0.1**2
    loss = cell["hyperparameters"]["weight"] * curvature.square().mean()
    for ahead in range(1, train["horizon"] + 1):
        u = u + dt * field(u + dt / 2 * field(u))
        loss = loss + nn.functional.huber_loss(u, data[run, start + ahead], delta=0.3)
    return loss


for step in range(first, train["steps"]):
    if stops or step % 50 == 49:
        # A kill must never leave half a checkpoint.
        torch.save((step, field.state_dict(), optimiser.state_dict()), f"{checkpoint}.new")
        Path(f"{checkpoint}.new").replace(checkpoint)
    if stops:
        sys.exit(75)
    optimiser.zero_grad()
    loss_of(step).backward()
    optimiser.step()

nearflow.Model.from_torch(field, mean=mean, std=std, dt=dt).save(cell["model"])
