"""Uses libmetro through ctypes. usage: foreign.py LIBRARY"""
import ctypes
import select
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ctypes import POINTER, byref, c_bool, c_char_p, c_int, c_int64, c_size_t, c_uint64, c_void_p


class Field(ctypes.Structure):
    _fields_ = [("offset", c_size_t), ("count", c_size_t), ("name", c_char_p)]


class Cell(ctypes.Structure):
    _fields_ = [("value", c_int64), ("next", c_uint64)]


Finalize = ctypes.CFUNCTYPE(None, POINTER(Cell), c_void_p)

elder = ThreadPoolExecutor(1)
elder.submit(int).result()  # Its thread now exists, and the library is not yet loaded.
metro = ctypes.CDLL(sys.argv[1])


def declare(name, result, *arguments):
    function = getattr(metro, "metro_" + name)
    function.restype = result
    function.argtypes = arguments
    return function


type_create = declare(
    "type_create", c_void_p, c_char_p, c_size_t, c_size_t, POINTER(Field), c_size_t)
alloc = declare("alloc", POINTER(Cell), c_void_p)
scope_open = declare("scope_open", c_uint64)
scope_close = declare("scope_close", None, c_uint64)
handle_get = declare("handle_get", POINTER(Cell), c_void_p)
handle_set = declare("handle_set", None, c_void_p, c_void_p)
weak_get = declare("weak_handle_get", POINTER(Cell), c_void_p)
weak_set = declare("weak_handle_set", c_int, c_void_p, c_void_p)
root_add = declare("root_add", c_int, c_void_p)
from_int = declare("from_int", c_void_p, c_int64)
is_int = declare("is_int", c_bool, c_void_p)
to_int = declare("to_int", c_int64, c_void_p)
finalizer_add = declare("finalizer_add", c_void_p, c_void_p, Finalize, c_void_p)
finalizers_run = declare("finalizers_run", c_size_t, c_size_t)
finalizers_fd = declare("finalizers_fd", c_int)
collect = declare("collect", None)


@contextmanager
def scope():
    opened = scope_open()
    try:
        yield
    finally:
        scope_close(opened)


def next_of(cell):
    return byref(cell.contents, Cell.next.offset)


cell_type = type_create(b"cell", ctypes.sizeof(Cell), 8, Field(Cell.next.offset, 1, b"next"), 1)
root, weak = c_uint64(), c_uint64()
finalized = []
on_finalize = Finalize(lambda cell, _: finalized.append(cell.contents.value))


def push(values):
    for value in values:
        with scope():
            cell = alloc(cell_type)
            cell.contents.value = value
            handle_set(next_of(cell), handle_get(byref(root)))
            handle_set(byref(root), cell)
            assert finalizer_add(cell, on_finalize, None)
            assert weak_set(byref(weak), cell) == 0


def contents():
    values = []
    with scope():
        cell = handle_get(byref(root))
        while not is_int(cell):
            values.append(cell.contents.value)
            cell = handle_get(next_of(cell))
        return values[::-1], to_int(cell)


assert root_add(byref(root)) == 0 and root_add(byref(weak)) == 0
handle_set(byref(root), from_int(-7))
elder.submit(push, range(100)).result()
push(range(100, 200))
collect()
assert elder.submit(contents).result() == (list(range(200)), -7)
with scope():
    assert weak_get(byref(weak)).contents.value == 199
assert finalizers_run(1000) == 0

handle_set(byref(root), None)
collect()
assert not weak_get(byref(weak))
assert select.select([finalizers_fd()], [], [], 0)[0]
assert finalizers_run(1000) == 200 and sorted(finalized) == list(range(200))
