import threading

import numpy as np
import pytest

from dnacodecs.kernels import I64, kernel
from dnacodecs.kernels.turns import Turns, await_done, end_turn, new_turns, take_turn

WIDTH, ROWS, PRIME = 5, 4000, 1_000_003


@kernel
def fill_rows(turns: Turns, thread: int, cells: I64) -> None:
    turn = take_turn(turns)
    while turn < len(cells) - WIDTH:
        first = turn - turn % WIDTH
        await_done(turns, thread, first)
        total = turn
        for at in range(first, first + WIDTH):
            total += cells[at]
        for _ in range(turn * 37 % 500):
            total = total * 3 % PRIME
        cells[turn + WIDTH] = total
        end_turn(turns)
        turn = take_turn(turns)


def expected_cells():
    cells = [1] * WIDTH
    for turn in range(WIDTH * ROWS):
        first, rounds = turn - turn % WIDTH, turn * 37 % 500
        total = turn + sum(cells[first : first + WIDTH])
        cells.append(total * pow(3, rounds, PRIME) % PRIME if rounds else total)
    return cells


@pytest.mark.parametrize("started", [1, 2, 8])
def test_a_task_sees_all_that_it_waited_for_however_few_threads_start(started):
    turns, cells = new_turns(8), np.zeros(WIDTH * (ROWS + 1), np.int64)
    cells[:WIDTH] = 1
    threads = [
        threading.Thread(target=fill_rows, args=(turns, number, cells), daemon=True)
        for number in range(started)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(120)
    assert cells.tolist() == expected_cells()
    assert turns.done == WIDTH * ROWS
