"""Arithmetic for a stack of networks, by the library that is faster at their size."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

_SMALL = 100**3  # multiplications a network, up to which OpenBLAS has kernels that skip packing


def multiply(left: Tensor, right: Tensor, *, out: Tensor) -> Tensor:
    """Write each network's `left @ right` into `out`, and return that.

    The first axis is that of the networks, which `right` lacks if they all share it. On small
    layers, NumPy is about twice as fast as torch.
    """
    multiplications = left.shape[-2] * left.shape[-1] * right.shape[-1]
    if left.is_cpu and multiplications <= _SMALL and torch.get_num_threads() == 1:
        with np.errstate(all="ignore"):  # a network that diverges is found after the epoch
            np.matmul(left.numpy(), right.numpy(), out=out.numpy())
        return out
    # Once contiguous, the networks' products with shared columns become a single one.
    return torch.matmul(left.contiguous(), right, out=out)


def tanh_(values: Tensor) -> Tensor:
    """Replace the `values` by their tanh, and return them. On one thread, NumPy's is the faster."""
    if not values.is_cpu or torch.get_num_threads() > 1:
        return values.tanh_()
    np.tanh(values.numpy(), out=values.numpy())
    return values


@contextmanager
def threads_for(largest_product: int, offered: int) -> Iterator[None]:
    """Let torch use the `offered` threads within the block, or one where that is faster.

    Small layers run faster on one thread than on two, which pass their data to and fro.
    `largest_product` is the number of multiplications in one network's largest layer, for a batch.
    """
    before = torch.get_num_threads()
    one_is_faster = largest_product <= _SMALL and offered <= 2
    torch.set_num_threads(1 if one_is_faster else offered)
    try:
        # NumPy gets one thread, or its idle ones would spin beside torch's.
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


@cache
def _thread_pools() -> ThreadpoolController:
    """Find the thread pools only once, since that takes as long as a small portfolio's epoch."""
    return ThreadpoolController()
