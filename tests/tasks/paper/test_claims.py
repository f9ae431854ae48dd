import json
from pathlib import Path

import pytest

from torch_dagger_tasks._paper import claims, verdicts

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(
    ("verdict", "reproduced"),
    [
        (verdicts.about("", 100, 124), True),
        (verdicts.about("", 100, 74), False),
        (verdicts.one_matrix("", 2, [1, 5, 6]), True),
        (verdicts.one_matrix("", 2, [3, 5, 6]), False),
        (verdicts.at_least("", 5, 4.9), False),
        (verdicts.between("", 3, 20, 21), False),
        (verdicts.power_of_ten("", 1e10, 9e10), True),
        (verdicts.area("", 0.62, 0.68), False),
    ],
)
def test_the_rules(verdict, reproduced):
    assert verdict.reproduced is reproduced


def test_the_manual_shows_the_verdicts_of_the_stored_run():
    numbers = json.loads((DOCS / "results" / "paper.json").read_text(encoding="utf-8"))
    found = claims.judge(numbers)
    assert [verdict._asdict() for verdict in found] == numbers["claims"]
    page = (DOCS / "results" / "paper.md").read_text(encoding="utf-8")
    for row in claims.table(found).splitlines()[2:]:
        assert row.split(": ", 1)[1].removesuffix("|") in page
    assert f"{len(found)} numerical claims, {sum(v.reproduced for v in found)} are" in page
