"""Muon (Jordan et al., 2024), for convolutions on a CPU.

`torch.optim.Muon` takes matrices only and computes in bfloat16, which most CPUs emulate slowly.
"""

from typing import Any

import torch
from torch import Tensor, nn


def orthogonalise(matrix: Tensor) -> Tensor:
    """`matrix` with its singular values brought near 1, by five Newton-Schulz steps."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.7750, alpha=2.0315), x, beta=3.4445)
    return x


class Muon(torch.optim.AdamW):
    """Orthogonalised momentum for the 3³ kernels between hidden layers, and Adam for all other parameters."""

    def __init__(self, network: nn.Module, lr: float = 0.01, adam_lr: float = 0.003, decay: float = 0.03) -> None:
        def is_kernel(weight: Tensor) -> bool:
            return weight.ndim > 2 and min(weight.shape) > 1

        kernels = [weight for weight in network.parameters() if is_kernel(weight)]
        others = [weight for weight in network.parameters() if not is_kernel(weight)]
        groups: list[dict[str, Any]] = [{"params": kernels, "lr": lr, "weight_decay": decay}, {"params": others}]
        super().__init__(groups, lr=adam_lr, betas=(0.9, 0.99), weight_decay=0.0)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        group = self.param_groups[0]
        momentum = group["betas"][0]
        for weight in group["params"]:
            if weight.grad is None:  # another tile's network
                continue
            mean = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            self.state[weight].setdefault("step", torch.zeros(()))  # Adam looks for it when it loads a state
            mean.lerp_(weight.grad, 1 - momentum)
            update = orthogonalise(weight.grad.lerp(mean, momentum).reshape(len(weight), -1))
            weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update.reshape(weight.shape), alpha=group["lr"])
            weight.grad = None  # so that Adam passes over it
        return super().step(closure)
