"""What stands around a matrix: groups, running numbers, names again, and words for its direction.

In each table ``|`` ends a line.
"""

import io

import numpy as np
import openpyxl
import pytest

A = np.array([[0, 1, 0, 2], [3, 0, 4, 0], [0, 5, 0, 6], [7, 0, 8, 0]])
ROWS = "a,0,1,0,2|b,3,0,4,0|c,0,5,0,6|d,7,0,8,0"
NUMBERED_ROWS = "a,1,0,1,0,2|b,2,3,0,4,0|c,3,0,5,0,6|d,4,7,0,8,0"
COOK = (
    ",,,PHARYNX,SENSORY,,|,,,,6,,5|,,,a,b,c,d|PHARYNX,,a,,1,,2,a|SENSORY,6,b,3,,4,,b|"
    ",,c,,5,,6,c|,5,d,7,,8,,d|,,,a,B,,d"
)
WITVLIET = (
    ",,,{0}|,,,Sensory,,Motor|,,,a,b,c,d|,,,,,,|{1},Sensory,a,0,1,0,2|,,b,3,0,4,0|"
    ",Motor,c,0,5,0,6|,,d,7,0,8,0"
)


@pytest.fixture(params=["text", "workbook"])
def table(request, read):
    def table(text, **options):
        rows = [line.split(",") for line in text.split("|")]
        if request.param == "text":
            return read("".join(",".join(row) + "\n" for row in rows), **options)
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(cell) if cell.isdigit() else cell or None for cell in row])
        book.save(file := io.BytesIO())
        return read(file.getvalue(), **options)

    return table


def has_rows(network, rows, names="abcd"):
    expected = A.T if rows == "senders" else A
    same = np.array_equal(network.matrix.toarray(), expected)
    return same and (network.labels, network.rows) == (list(names), rows)


LAYOUTS = {
    "Cook et al.": COOK,
    "numbered groups, filled in": f",1,1,2,2|,a,b,c,d|{ROWS}",
    "a title with numbers": f"Table,5,2019|,a,b,c,d|{ROWS}",
    "Yim et al.": f",,a,b,c,d|,,1,2,3,4|{NUMBERED_ROWS}",
    "numbers saved again by pandas": f",,a,b,c,d|,,1.0,2.0,3.0,4.0|{NUMBERED_ROWS}",
    "numbers with headings": f"Cell,No.,a,b,c,d|,,1,2,3,4|{NUMBERED_ROWS}",
    "numbers beside the names": f",,a,b,c,d|{NUMBERED_ROWS}",
    "numbers under the names": f",a,b,c,d|,1,2,3,4|{ROWS}",
    "numbers outside": ",,1,2,3,4|,,a,b,c,d|1,a,0,1,0,2|2,b,3,0,4,0|3,c,0,5,0,6|4,d,7,0,8,0",
    "numbers and groups": (
        ",,,G,,H|,,,a,b,c,d|,,,0,1,2,3|G,a,0,0,1,0,2|,b,1,3,0,4,0|H,c,2,0,5,0,6|,d,3,7,0,8,0"
    ),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_groups_and_running_numbers_are_neither_names_nor_weights(table, text):
    assert has_rows(table(text), "senders")


@pytest.mark.parametrize("layout", ["Yim et al.", "numbers and groups"])
def test_ids_may_have_running_numbers_too(table, layout):
    ids = dict(zip("abcd", ["15", "16", "17", "19"], strict=True))
    assert has_rows(table(LAYOUTS[layout].translate(str.maketrans(ids))), "senders", ids.values())


@pytest.mark.parametrize(
    "text",
    [
        ",,5,6,7,9|G,5,0,1,0,2|,6,3,0,4,0|H,7,0,5,0,6|,9,7,0,8,0",
        ",G,,H|,5,6,7,9|5,0,1,0,2|6,3,0,4,0|7,0,5,0,6|9,7,0,8,0",
        ",5,6,7,9|5,0,1,0,2|6,3,0,4,0|7,0,5,0,6|9,7,0,8,0|,5,6,7,9",
    ],
)
def test_ids_may_have_groups_or_come_again(table, text):
    assert has_rows(table(text), "senders", "5679")


def test_weights_that_count_up_are_no_running_numbers(table):
    network = table(",a,b,c|a,,1,2|b,1,,3|c,2,3,")
    assert network.matrix.toarray().tolist() == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    assert table(",muscle,a,b|a,1,0,5|b,2,5,0").labels == ["a", "b", "muscle"]


def test_a_name_that_is_repeated_wrongly_is_noted(table):
    network = table(COOK.replace("6,c|", "6,d|"))
    assert has_rows(network, "senders")
    assert "line 6 is named 'c' at the left and 'd' at the right" in " ".join(network.notes)
    assert "at the right" not in " ".join(table(COOK).notes)


# In each, {0} is the word for the columns and {1} the word for the rows.
PLACES = {
    "Witvliet et al.": WITVLIET,
    "above alone": f",,{{0}}|,a,b,c,d|{ROWS}",
    "over each column": f",{{0}},{{0}},{{0}},{{0}}|,a,b,c,d|{ROWS}",
    "above, and in the corner": f",{{0}}|{{1}},a,b,c,d|{ROWS}",
    "side by side": f"{{1}},{{0}}|,a,b,c,d|{ROWS}",
    "beside alone": ",,a,b,c,d|,a,0,1,0,2|,b,3,0,4,0|{1},c,0,5,0,6|,d,7,0,8,0",
    "left of the corner": "{1},,a,b,c,d|,a,0,1,0,2|,b,3,0,4,0|,c,0,5,0,6|,d,7,0,8,0",
    "at the right": ",a,b,c,d|a,0,1,0,2|b,3,0,4,0,{1}|c,0,5,0,6|d,7,0,8,0",
    "after the header": f",a,b,c,d,{{0}}|{ROWS}",
    "below": f",a,b,c,d|{ROWS}|,,{{0}}",
    "as pandas prints them": f"{{0}},a,b,c,d|{{1}}|{ROWS}",
    "both in the corner": f"{{1}} \\ {{0}},a,b,c,d|{ROWS}",
    "arrows in the corner": f"{{0}} → / {{1}} ↓,a,b,c,d|{ROWS}",
    "a sentence above": f"Synapses (rows: {{1}}, columns: {{0}})|,a,b,c,d|{ROWS}",
    "a sentence below": f",a,b,c,d|{ROWS}|Columns are {{0}}",
}
SPELLINGS = [
    ("PRE", "POST"),
    ("Pre-synaptic neurons", "Post-synaptic neurons"),
    ("presynaptic partner", "postsynaptic partner"),
    ("From", "To"),
    ("Sources", "Targets"),
    ("Sending cell", "Receiving cell"),
    ("bodyId_pre", "bodyId_post"),
]


@pytest.mark.parametrize("text", PLACES.values(), ids=PLACES)
def test_words_for_the_sides_decide_wherever_they_stand(table, text):
    assert has_rows(table(text.format("Pre", "Post")), "receivers")
    network = table(text.format("Post", "Pre"))
    assert has_rows(network, "senders")
    assert "does not show" not in " ".join(network.notes)


@pytest.mark.parametrize("words", SPELLINGS, ids=lambda words: words[0])
@pytest.mark.parametrize("text", PLACES.values(), ids=PLACES)
def test_in_any_usual_spelling(read, text, words):
    assert has_rows(read(text.format(*words).replace("|", "\n")), "receivers")


@pytest.mark.parametrize("column", [0, -1])
def test_a_title_halfway_down_a_long_matrix(table, column):
    weights = np.roll(np.eye(130, dtype=int), 1, axis=1)
    rows = [["", f"u{unit}", *map(str, row), ""] for unit, row in enumerate(weights)]
    rows[65][column] = "Post"
    network = table("|".join(map(",".join, [["", "", *(row[1] for row in rows)], *rows])))
    assert np.array_equal(network.matrix.toarray(), weights)


def test_a_comment_can_state_the_direction_of_a_bare_matrix(read):
    np.savetxt(file := io.StringIO(), A, header="Weights, from column j to row i")
    assert has_rows(read(file.getvalue()), "receivers", "0123")


@pytest.mark.parametrize(
    "title",
    [
        "Source:,WormAtlas",
        ",Data from Cook et al.",
        ",Pre-training weights",
        ",Source,,Hidden",
        "Rows normalised to 1",
        "Source: Cook. Columns are cells",
        "Pre",
    ],
)
def test_other_words_say_nothing_and_a_note_tells_how_to_turn_it(table, title):
    network = table(f"{title}|,a,b,c,d|{ROWS}")
    assert has_rows(network, "senders")
    assert "rows are taken as the senders" in (notes := " ".join(network.notes))
    assert 'rows="receivers"' in notes


def test_units_may_be_called_pre_and_post(table):
    text = f",a,b,c,d|{ROWS}".replace("a,", "POST,").replace("d", "PRE")
    assert has_rows(table(text), "senders", ["POST", "b", "c", "PRE"])


def test_titles_that_disagree_decide_nothing(table):
    network = table(WITVLIET.format("Pre", "Pre"))
    assert has_rows(network, "senders")
    assert "disagree" in " ".join(network.notes)


def test_the_caller_overrules_the_titles_with_a_note(table):
    text = WITVLIET.format("Pre", "Post")
    assert has_rows(network := table(text, rows="senders"), "senders")
    assert "says that its rows are the receivers" in " ".join(network.notes)
    assert "overrules" not in " ".join(table(text, rows="receivers").notes)


def test_a_direction_that_no_file_shows_is_noted(read):
    np.save(file := io.BytesIO(), A)
    assert 'pass rows="receivers"' in read(file.getvalue()).notes[0]
    assert read(file.getvalue(), rows="receivers").notes == ()
    assert "sender=... and receiver=... can turn them" in read("a,b,1\nb,c,2\n").notes[0]
    assert "turn" not in read("pre,post\na,b\n").notes[0]
