/* The checked entry points of links.h. */
#include "links.h"

DISPATCHED(pull)
DISPATCHED(push)

static PyObject *py_pull(PyObject *self, PyObject *args) {
    PyObject *indptr, *keys, *values, *masses, *target_indptr, *target_items, *starts, *linked, *weights;
    PyObject *sums, *totals, *strongest;
    long long n_keys;
    pulling t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)O(OO)(OOO)L(OOO)", &indptr, &keys, &values, &masses, &target_indptr, &target_items,
                          &starts, &linked, &weights, &n_keys, &sums, &totals, &strongest))
        return NULL;
    t.keys = n_keys;
    t.profiles = take_rows(&c, indptr, keys, n_keys, 0);
    t.profiles.values = doubles(&c, values, entries(&c, &t.profiles), READ);
    t.masses = doubles(&c, masses, entries(&c, &t.profiles), READ);
    t.links = take_rows(&c, starts, linked, n_keys, 0);
    t.weights = singles(&c, weights, entries(&c, &t.links), READ);
    t.targets = take_rows(&c, target_indptr, target_items, t.links.rows, 0);
    check(&c, t.targets.rows == t.profiles.rows, "the targets have other rows");
    t.sums = doubles(&c, sums, entries(&c, &t.targets), WRITE);
    t.totals = doubles(&c, totals, entries(&c, &t.targets), WRITE);
    t.strongest = indices(&c, strongest, entries(&c, &t.targets));
    return finish(&c, run_pull, &t);
}

static PyObject *py_push(PyObject *self, PyObject *args) {
    PyObject *indptr, *keys, *values, *masses, *starts, *items, *weights, *sums, *totals;
    long long q;
    pushing t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)O(OOO)LOO", &indptr, &keys, &values, &masses, &starts, &items, &weights, &q, &sums, &totals))
        return NULL;
    t.by_key = take_rows(&c, starts, items, q, 0);
    t.by_key.values = doubles(&c, weights, entries(&c, &t.by_key), READ);
    t.profiles = take_rows(&c, indptr, keys, t.by_key.rows, 0);
    t.profiles.values = doubles(&c, values, entries(&c, &t.profiles), READ);
    t.items = c.failed ? 0 : q;
    t.masses = doubles(&c, masses, entries(&c, &t.profiles), OPTIONAL);
    t.sums = doubles(&c, sums, t.profiles.rows * t.items, WRITE);
    if (masses != Py_None) t.totals = doubles(&c, totals, t.profiles.rows * t.items, WRITE);
    return finish(&c, run_push, &t);
}
