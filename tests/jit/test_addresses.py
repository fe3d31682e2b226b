"""Kernels that reach structs and other kernels by address."""

import numpy as np

from dnacodecs.kernels import I64, Struct, kernel
from dnacodecs.kernels.calls import address_of, call, entry_address, struct_address, struct_at
from dnacodecs.kernels.primitives import stack_buffer


class Account(Struct):
    balance: int = 0


@kernel
def deposit(account: Account, amount: int) -> int:
    account.balance += amount
    return account.balance


@kernel
def pay_all(entry: int, accounts: I64) -> int:
    arguments, gained = stack_buffer(np.int64, 2), 0
    for at in range(len(accounts)):
        account = struct_at(Account, accounts[at])
        before = account.balance
        arguments[0], arguments[1] = address_of(account), at + 1
        gained += call(entry, address_of(arguments), 0, 0, 0) - before
        account.balance *= 2
    return gained


def test_a_kernel_calls_another_on_a_table_of_structs():
    accounts = [Account(10), Account(20)]
    assert pay_all(entry_address(deposit), np.array([*map(struct_address, accounts)])) == 3
    assert [account.balance for account in accounts] == [22, 44]
