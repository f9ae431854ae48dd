import threading

from torch_dagger._cli._background import in_background


def outcome_of(work):
    """What waiting for ``work`` gives or raises; nothing if the wait does not end."""
    outcomes = []

    def finish():
        try:
            outcomes.append(in_background(work)(print))
        except BaseException as error:
            outcomes.append(error)

    (waiter := threading.Thread(target=finish, daemon=True)).start()
    waiter.join(10)
    return outcomes


def test_the_result_or_the_error_reaches_whoever_waits():
    error = MemoryError()

    def fail(report):
        raise error

    assert outcome_of(lambda report: 7) == [7]
    assert outcome_of(fail) == [error]
