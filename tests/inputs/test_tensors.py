"""Tensors of the deep-learning libraries, through stand-ins that refuse what theirs refuse."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import tailscore as ts


@dataclass
class Tensor:
    """What PyTorch does on `np.asarray`, and the methods that lead to an array."""

    values: list
    requires_grad: bool = False
    dtype: str = "torch.float32"
    device: str = "cpu"

    def __len__(self):
        return len(self.values)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        if self.device != "cpu" or "bfloat16" in self.dtype:
            raise TypeError(f"can't convert a {self.dtype} tensor on {self.device}")
        return np.array(self.values, self.dtype.removeprefix("torch."))

    def detach(self):
        return replace(self, requires_grad=False)

    def cpu(self):
        return replace(self, device="cpu")

    def float(self):
        return replace(self, dtype="torch.float32")


@pytest.mark.parametrize(
    "kind",
    [
        {"requires_grad": True},
        {"dtype": "torch.bfloat16"},
        {"requires_grad": True, "dtype": "torch.bfloat16", "device": "cuda:0"},
    ],
)
def test_any_argument_may_be_a_tensor(kind):
    fcst, obs, cuts, weights = (Tensor(v, **kind) for v in ([5, 1], [1, 3], [2, 2], [1, 3]))
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([cuts]))
    assert score.mean(fcst, obs, weights=weights).tolist() == [1, 1.5]
    assert ts.EnsembleCRPS()([fcst, obs], [3, 2]).tolist() == [1, 0.5]
    normal = ts.DistributionCRPS()(ts.Normal(obs, cuts), obs)
    np.testing.assert_allclose(normal, 2 * (np.sqrt(2) - 1) / np.sqrt(np.pi))


def test_a_float64_tensor_keeps_its_digits():
    assert ts.AbsoluteError()(Tensor([0.1], True, "torch.float64"), 0) == 0.1


@pytest.mark.parametrize("error", [TypeError, RuntimeError, NotImplementedError])
def test_a_tensor_without_values_gets_advice(error):
    class Tracer:
        """As JAX passes to a function under `jit` or `grad`."""

        def __array__(self, dtype=None, copy=None):
            raise error("it is being traced")

    with pytest.raises(TypeError, match=r"fcst is a Tracer.*no gradients.*being traced"):
        ts.SquaredError().mean(Tracer(), 0)
