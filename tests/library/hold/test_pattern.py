from functools import partial

import pytest
import torch

from torch_dagger._nn.pattern import Pattern, project, project_, read_pattern_


def pattern_of(weight, hold_signs=True):
    pattern = Pattern(torch.empty_like(weight), torch.empty_like(weight))
    read_pattern_(pattern, weight, hold_signs=hold_signs)
    return partial(project, pattern=pattern)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16, torch.float16])
@pytest.mark.parametrize("hold_signs", [True, False])
def test_projection_matches_the_definition(dtype, hold_signs):
    torch.manual_seed(0)
    signs = torch.randint(-1, 2, (20, 20)).to(dtype)
    weight = torch.randn(20, 20).to(dtype)
    allowed = (weight * signs > 0) if hold_signs else (signs != 0)
    expected = torch.where(allowed, weight, 0)
    pattern = pattern_of(signs, hold_signs)
    assert torch.equal(pattern(weight), expected)
    project_(weight, **pattern.keywords)
    assert torch.equal(weight, expected)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(
    ("position", "push", "moves"),
    [(1, 1, True), (1, -1, True), (0, 1, True), (0, -1, True), (-1, 1, True), (-1, -1, False)],
)
def test_only_a_gradient_that_leads_further_past_zero_is_dropped(sign, position, push, moves):
    weight = torch.tensor([sign * position], requires_grad=True)
    gradient = torch.tensor([-sign * push])
    pattern_of(torch.tensor([sign]))(weight).backward(gradient)
    assert weight.grad == (gradient if moves else 0)


def test_derivatives_match_finite_differences_inside_the_pattern():
    torch.manual_seed(0)
    weight = torch.randn(3, 3, dtype=torch.float64)
    pattern = pattern_of(weight.triu())
    weight.requires_grad_()
    assert torch.autograd.gradcheck(pattern, weight, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda w: pattern(w) ** 3, weight)


def test_nan_shows_on_an_edge_and_never_makes_one():
    pattern = pattern_of(torch.tensor([1.0, 0.0]))
    weight = torch.full((2,), torch.nan, requires_grad=True)
    projected = pattern(weight)
    projected.backward(torch.full((2,), torch.nan))
    for values in (projected, weight.grad):
        assert values[0].isnan()
        assert values[1] == 0
