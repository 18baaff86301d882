"""A trial of a user's module on made-up rows, for the mistakes that would else cost a long run."""

import torch
from torch import Tensor, nn

from perilnet.errors import PerilnetError
from perilnet.predictors.custom.loading import blaming, build_module
from perilnet.study.models import CustomSettings

_ROWS = 13  # a size that an axis of another meaning is unlikely to have
_TOLERANCE = 1e-3


def try_module(settings: CustomSettings, *, inputs: int, outputs: int) -> None:
    """Refuse a module that cannot predict or learn, or whose predictions could not be trusted."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        rows = torch.empty(_ROWS, inputs).uniform_(0 if settings.numeric == "min_max" else -1, 1)
        module, other = (
            build_module(settings.module, settings.arguments, inputs=inputs, outputs=outputs)
            for _ in range(2)
        )
        of_other = _predicted(other, rows, outputs)
        _check_prediction(other, rows, outputs)
        _predicted(module, rows, outputs)
        _take_a_step(module, rows, outputs)
        _check_prediction(module, rows, outputs)  # a last layer of zeros has hidden nothing now
        if _shares_weights(module, other) or not _agree(_predicted(other, rows, outputs), of_other):
            raise PerilnetError(
                "its modules share a layer, through which one fold would learn from another. "
                "Make each layer inside the function, or take a `copy.deepcopy` of it there."
            )


def check_shape(result: object, *, rows: int, outputs: int) -> None:
    """Refuse what is neither row × output nor row × submodel × output."""
    shape = tuple(result.shape) if isinstance(result, Tensor) else ()
    if len(shape) not in (2, 3) or (shape[0], shape[-1]) != (rows, outputs):
        given = f"the shape {shape}" if isinstance(result, Tensor) else f"a {type(result).__name__}"
        raise PerilnetError(
            f"for {rows} rows its module gives {given}. It must give a tensor of the shape "
            f"({rows}, {outputs}), or ({rows}, k, {outputs}) for k submodels. The function's "
            "second argument is the number of outputs."
        )


def _predicted(module: nn.Module, rows: Tensor, outputs: int) -> Tensor:
    failure = f"its module fails on {len(rows)} rows of {rows.shape[1]} inputs in float32"
    with blaming(failure), torch.no_grad():
        result = module.eval()(rows.clone())
    check_shape(result, rows=len(rows), outputs=outputs)
    return result


def _check_prediction(module: nn.Module, rows: Tensor, outputs: int) -> None:
    result = _predicted(module, rows, outputs)
    if not result.isfinite().all():
        raise PerilnetError("its module gives NaN or infinity. Its inputs may be zero or negative.")
    if not _agree(_predicted(module, rows, outputs), result):
        raise PerilnetError(
            "its module gives other outputs each time, even after `eval()`. Draw random numbers "
            "only if `self.training`, as in F.dropout(x, 0.1, self.training)."
        )
    if not _agree(_predicted(module, rows[:2], outputs), result[:2]):
        raise PerilnetError(
            "its module's output for a row depends on the other rows, even after `eval()`. Use "
            "nn.BatchNorm1d in place of a batch's own moments, and `batch_first` for attention."
        )


def _take_a_step(module: nn.Module, rows: Tensor, outputs: int) -> None:
    if not _trained_parameters(module):
        raise PerilnetError("its module has no parameter to train.")
    with blaming("its module fails in training"):
        result = module.train()(rows.clone())
    check_shape(result, rows=len(rows), outputs=outputs)
    with blaming("its module cannot be trained"):
        (result * torch.randn_like(result)).sum().backward()
        torch.optim.AdamW(module.parameters(), lr=0.01).step()


def _trained_parameters(module: nn.Module) -> set[Tensor]:
    return {parameter for parameter in module.parameters() if parameter.requires_grad}


def _shares_weights(first: nn.Module, second: nn.Module) -> bool:
    return bool(_trained_parameters(first) & _trained_parameters(second))


def _agree(first: Tensor, second: Tensor) -> bool:
    return torch.allclose(first, second, rtol=_TOLERANCE, atol=_TOLERANCE / 10)
