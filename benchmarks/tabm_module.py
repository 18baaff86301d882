"""TabM as a custom module, as docs/custom.md shows it."""

import tabm


def small_tabm(inputs: int, outputs: int, k: int = 16, width: int = 64) -> tabm.TabM:
    return tabm.TabM.make(n_num_features=inputs, d_out=outputs, k=k, d_block=width, n_blocks=2)
