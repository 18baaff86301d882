"""Neural networks. Training needs torch and Lightning; a fitted network needs only NumPy.

An ensemble has one fitted network for each seed. In training, each seed has one network for each
lasso penalty that it tries. These are the seed's rivals, and the best of them is kept. A CANN is a
network that starts from a base model, whose links it takes as offsets.

The files, in the order in which to read them:

    network.py        the fitted ensemble, which predicts
    inputs.py         how features become input columns
    training.py       the fit, from a task to the fitted ensemble
    start.py          the validation rows and the links from which the seeds start
    restarts.py       a second try for seeds that diverge
    repeats.py        identical rows, merged
    batches.py        the shuffled rows
    module.py         the steps and the epochs
    stopping.py       early stopping, and the choice among rivals
    parameter_row.py  where a network's parameters lie
    stack.py          the forward and the backward pass of all networks at once
    activations.py    the activation functions and their derivatives
    products.py       fast products of small matrices
    autograd.py       the training of ordinary torch modules, such as a user's own

A shape is written as its axes. In "network × unit × row", a row is one of the data.
"""
