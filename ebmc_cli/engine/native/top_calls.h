/* The checked entry point of top.h. */
#include "top.h"

DISPATCHED(best_entries)

static PyObject *py_best_entries(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *values, *places;
    long long top;
    picking t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)LO", &indptr, &items, &values, &top, &places)) return NULL;
    check(&c, small(top) && top >= 1, "bad sizes");
    t.block = take_rows(&c, indptr, items, INT32_MAX - 1, 0);
    t.block.values = doubles(&c, values, entries(&c, &t.block), READ);
    t.top = c.failed ? 0 : top;
    t.places = take(&c, places, "lq", 8, t.block.rows * t.top, WRITE);
    return finish(&c, run_best_entries, &t);
}
