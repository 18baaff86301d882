"""Arithmetic for a stack of members, by the library that is faster at their size."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

_SMALL = 100**3  # multiplications a member, up to which OpenBLAS has kernels that skip packing


def multiply(left: Tensor, right: Tensor, *, out: Tensor) -> Tensor:
    """`left @ right` for each member. On small layers, NumPy is about twice as fast as torch."""
    size = left.shape[-2] * left.shape[-1] * right.shape[-1]
    if left.is_cpu and size <= _SMALL and torch.get_num_threads() == 1:
        with np.errstate(all="ignore"):  # a member that diverges is found after the epoch
            np.matmul(left.numpy(), right.numpy(), out=out.numpy())
        return out
    # Once contiguous, the members' products with shared columns become a single one.
    return torch.matmul(left.contiguous(), right, out=out)


def tanh_(values: Tensor) -> Tensor:
    """In place. On one thread, NumPy's is the faster."""
    if not values.is_cpu or torch.get_num_threads() > 1:
        return values.tanh_()
    np.tanh(values.numpy(), out=values.numpy())
    return values


@contextmanager
def threads_for(largest_product: int, offered: int) -> Iterator[None]:
    """Small layers run faster on one thread than on two, which pass their data to and fro."""
    before = torch.get_num_threads()
    torch.set_num_threads(1 if largest_product <= _SMALL and offered <= 2 else offered)
    try:
        # Or NumPy's idle threads would spin beside torch's.
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes as long as an epoch on a small portfolio."""
    return ThreadpoolController()
