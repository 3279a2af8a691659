/* The checked entry points of neighbours.h. */
#include "neighbours.h"

DISPATCHED(nearest)
DISPATCHED(regress)
DISPATCHED(pull)
DISPATCHED(push)

static float *singles(call *c, PyObject *object, idx length, int mode) { return take(c, object, "f", 4, length, mode); }
static int32_t *indices(call *c, PyObject *object, idx length) { return take(c, object, "il", 4, length, WRITE); }

static PyObject *py_nearest(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *starts, *raters, *weights, *scales, *offsets, *neighbours, *shared, *head;
    long long q, first, head_size;
    searching t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OO)(OO)LLLOOOOOO", &indptr, &items, &starts, &raters, &q, &first, &head_size,
                          &weights, &scales, &offsets, &neighbours, &shared, &head))
        return NULL;
    t.by_user = take_rows(&c, indptr, items, q, 0);
    t.by_item = take_rows(&c, starts, raters, t.by_user.rows, 0);
    check(&c, first >= 0 && first <= q && first + t.by_item.rows <= q && small(head_size) && head_size <= q, "bad sizes");
    if (!c.failed) t.items = q, t.first = first, t.head_size = head_size;
    t.user_weights = singles(&c, weights, t.by_user.rows, READ);
    t.scales = singles(&c, scales, t.items, READ);
    t.offsets = take(&c, offsets, "lq", 8, t.by_item.rows + 1, READ);
    for (idx r = 0; r <= t.by_item.rows && !c.failed; r++)
        check(&c, r ? t.offsets[r] >= t.offsets[r - 1] : t.offsets[0] == 0, "the offsets are not valid");
    idx total = c.failed ? 0 : t.offsets[t.by_item.rows];
    t.neighbours = indices(&c, neighbours, total);
    t.shared = singles(&c, shared, total, WRITE);
    t.head = singles(&c, head, t.head_size * t.head_size, WRITE);
    return finish(&c, run_nearest, &t);
}

static PyObject *py_regress(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *shared, *own, *diagonal, *head, *weights;
    long long q, head_size;
    regressing t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OO)LLOOOOO", &indptr, &items, &q, &head_size, &shared, &own, &diagonal, &head, &weights))
        return NULL;
    check(&c, small(head_size), "bad sizes");
    t.neighbours = take_rows(&c, indptr, items, q, 1);
    t.head_size = c.failed ? 0 : head_size;
    t.shared = singles(&c, shared, entries(&c, &t.neighbours), READ);
    t.own = singles(&c, own, t.neighbours.rows, READ);
    t.diagonal = singles(&c, diagonal, q, READ);
    t.head = singles(&c, head, t.head_size * t.head_size, READ);
    t.weights = singles(&c, weights, entries(&c, &t.neighbours), WRITE);
    return finish(&c, run_regress, &t);
}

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
