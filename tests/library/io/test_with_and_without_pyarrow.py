"""pyarrow only speeds up a table of text: the network, the notes and the errors stay the same."""

import sys

import numpy as np
import pytest

from torch_dagger.io.formats import _arrow, _table, _text

HEADER = ["pre", "post", "weight", "type", "nt"]
ODD_CELLS = [
    *("", " ", "007", "+7", "0x7", "-7", "7.0", " 7", "7 ", "NA", "Zoé", "\udce9", "1e3", "1,200"),
    *("1.200", "nan", "inf", "0", "'=a", "9" * 19, "9" * 30, "٣", "7.20576E+17", "Undirected"),
    *('"7"', '"a,b"', ' "a,b"', '"a\nb"', '"a""b"', '"a"b', 'a"b', '"open', "a\tb", "\xa0"),
]


def random_table(rng):
    names = [["1", "2", "30", "720575940596125868"], ["a", "b", "AVAL", "4"]][rng.integers(2)]
    weights = [["1", "2", "30"], ["0.5", "1.25", "3e-2"]][rng.integers(2)]
    choices = names, names, weights, ["chemical", "gap"], ["ACH", "GABA", "DA"]
    rows = np.column_stack([rng.choice(values, 150) for values in choices]).tolist()
    for _ in range(rng.integers(4)):
        row = rows[rng.integers(70, 150)]
        if rng.random() < 0.8 and row:
            row[rng.integers(len(row))] = ODD_CELLS[rng.integers(len(ODD_CELLS))]
        else:
            row[rng.choice([0, 3, 5]) :] = [[], ["", ""], ["x"]][rng.integers(3)]
    mark, end = rng.choice([",", ",", "\t", ";", " "]), rng.choice(["\n", "\n", "\r\n", "\r"])
    text = end.join(mark.join(row) for row in [HEADER, *rows]) + str(end) * int(rng.integers(3))
    utf16 = rng.random() < 0.2 and "\udce9" not in text
    return text.encode("utf-16" if utf16 else "utf-8", "surrogateescape")


def outcome(read, content, options):
    try:
        network = read(content, unknown="keep", **options)
    except ValueError as error:
        return str(error)
    return network.labels, network.matrix.toarray().tolist(), network.notes, network.unknown_signs


def test_untidy_tables_read_the_same(read, monkeypatch):
    rng = np.random.default_rng(0)
    parsed = []

    def parse_lines(*arguments):
        parsed.append(_arrow.parse_lines(*arguments))
        return parsed[-1]

    errors = 0
    for _ in range(100):
        content = random_table(rng)
        options = {"where": {"type": "chemical"}} if rng.random() < 0.3 else {}
        with monkeypatch.context() as slow:
            slow.setitem(sys.modules, "pyarrow", None)
            slow.setattr(_table.Column, "_as_integers", lambda column: None)
            expected = outcome(read, content, options)
        with monkeypatch.context() as fast:
            fast.setattr(_text, "_FIRST_BLOCK", 9)
            fast.setattr(_text, "_BLOCK", int(rng.integers(100, 900)))
            fast.setattr(_text, "_WORTH_ARROW", 0)
            fast.setattr(_arrow, "_WORTH_HASHING", 0)
            fast.setattr(_text, "parse_lines", parse_lines)
            assert outcome(read, content, options) == expected, content
        errors += isinstance(expected, str)
    assert 15 < errors < 70
    assert sum(batch is not None for batch in parsed) > 200


@pytest.mark.parametrize("has_pyarrow", [True, False])
def test_an_error_far_down_has_its_line(read, monkeypatch, has_pyarrow):
    if not has_pyarrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    rows = "720575940596125868,720575940596125869,3,x\n" * 25_000
    text = f'pre,post,weight,note\n1,2,3,"two\nlines"\n\n{rows}1,2,many,x\n'
    with pytest.raises(ValueError, match="line 25005: the weight 'many'"):
        read(text)
