"""SOAP (Vyas et al. 2024): Adam, in the basis in which each layer's gradients are uncorrelated.

The layers are so small that finding that basis costs little, and it takes far fewer steps than Adam.
"""

import torch

_MOMENTUM, _MEMORY = 0.9, 0.97
_STEPS_PER_BASIS = 20


class Soap:
    """For one tensor."""

    def __init__(self, tensor: torch.Tensor) -> None:
        self._tensor, self._steps = tensor, 0
        self._mean, self._square = (tensor.new_zeros(len(tensor), tensor[0].numel()) for _ in range(2))
        self._covariances = [tensor.new_zeros(side, side) for side in self._mean.shape]

    def step(self, rate: float) -> None:
        assert self._tensor.grad is not None
        gradient = self._tensor.grad.reshape(self._mean.shape)
        self._tensor.grad = None
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance.lerp_(side @ side.T, 1 - _MEMORY)
        if self._steps % _STEPS_PER_BASIS == 0:
            self._bases = [torch.linalg.eigh(each.cpu().double())[1].to(gradient) for each in self._covariances]
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._square.lerp_((left.T @ gradient @ right) ** 2, 1 - _MEMORY)
        spread = (self._square / (1 - _MEMORY**self._steps)).sqrt() + 1e-12
        change = left @ (left.T @ self._mean @ right / spread) @ right.T
        self._tensor.data.sub_(change.reshape(self._tensor.shape), alpha=rate / (1 - _MOMENTUM**self._steps))
