import pytest
import torch

from torch_dagger._hold.pattern import Pattern


def pattern_of(weight, hold="signs"):
    return Pattern.of(weight, weight, torch.zeros_like(weight), hold)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16, torch.float16])
@pytest.mark.parametrize("hold", ["signs", "sparsity"])
def test_projection_matches_the_definition(dtype, hold):
    torch.manual_seed(0)
    signs = torch.randint(-1, 2, (20, 20)).to(dtype)
    weight = torch.randn(20, 20).to(dtype)
    allowed = (weight * signs > 0) if hold == "signs" else (signs != 0)
    pattern = pattern_of(signs, hold)
    assert torch.equal(pattern.projected(weight), torch.where(allowed, weight, 0))
    assert torch.equal(pattern.excess(weight), torch.where(allowed, 0, weight.sign()))


def test_derivatives_match_finite_differences_inside_the_pattern():
    torch.manual_seed(0)
    weight = torch.randn(3, 3, dtype=torch.float64)
    project = pattern_of(weight.triu()).projected
    weight.requires_grad_()
    assert torch.autograd.gradcheck(project, weight, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda w: project(w) ** 3, weight)


def test_a_nan_gradient_shows_on_an_edge_and_never_makes_one():
    weight = torch.ones(2, requires_grad=True)
    pattern_of(torch.tensor([1.0, 0.0])).projected(weight).backward(torch.full((2,), torch.nan))
    assert weight.grad[0].isnan()
    assert weight.grad[1] == 0
