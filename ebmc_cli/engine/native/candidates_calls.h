/* The checked entry point of candidates.h. */
#include "candidates.h"

DISPATCHED(candidates)

static PyObject *py_candidates(PyObject *self, PyObject *args) {
    PyObject *indptr, *keys, *values, *starts, *items, *weights, *excluded_indptr, *excluded_items;
    PyObject *shares, *base, *factors, *head, *found, *scores, *strongest;
    long long q, keep;
    selecting t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)(OOO)(OO)LL(OOO)O(OOO)", &indptr, &keys, &values, &starts, &items, &weights,
                          &excluded_indptr, &excluded_items, &q, &keep, &shares, &base, &factors, &head, &found, &scores,
                          &strongest))
        return NULL;
    t.by_key = take_rows(&c, starts, items, q, 0);
    t.by_key.values = doubles(&c, weights, entries(&c, &t.by_key), READ);
    t.profiles = take_rows(&c, indptr, keys, t.by_key.rows, 0);
    t.profiles.values = doubles(&c, values, entries(&c, &t.profiles), READ);
    t.exclusions = take_rows(&c, excluded_indptr, excluded_items, q, 0);
    check(&c, t.exclusions.rows == t.profiles.rows && keep >= 1 && keep <= q, "bad sizes");
    if (!c.failed) t.items = q, t.keep = keep;
    t.shares = doubles(&c, shares, t.profiles.rows, READ);
    t.base = doubles(&c, base, t.items, READ);
    t.factors = doubles(&c, factors, t.items, READ);
    t.head = take(&c, head, "il", 4, ANY, READ);
    t.head_size = c.length;
    for (idx k = 0; k < t.head_size && !c.failed; k++) check(&c, t.head[k] >= 0 && t.head[k] < q, "the head is not valid");
    t.found = indices(&c, found, t.profiles.rows * t.keep);
    t.scores = doubles(&c, scores, t.profiles.rows * t.keep, WRITE);
    t.strongest = indices(&c, strongest, t.profiles.rows * t.keep);
    return finish(&c, run_candidates, &t);
}
