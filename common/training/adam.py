"""Adam, with the arguments that configs give `Muon`."""

import torch
from torch import nn


class Adam(torch.optim.Adam):
    def __init__(self, network: nn.Module, lr: float, momentum: float = 0.9) -> None:
        super().__init__(network.parameters(), lr, betas=(momentum, 0.999))
