/* The checked entry points of neighbours.h. */
#include "neighbours.h"

DISPATCHED(nearest)
DISPATCHED(regress)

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
