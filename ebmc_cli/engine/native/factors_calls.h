/* The checked entry points of factors.h and factors_beliefs.h. */
#include "factors.h"
#include "factors_precisions.h"

DISPATCHED(multiply)
DISPATCHED(dots)
DISPATCHED(transpose_block)
DISPATCHED(receive)
DISPATCHED(receive_single)

static product take_product(call *c, PyObject *indptr, PyObject *items, idx q, idx width,
                            PyObject *by_user, int user_mode, PyObject *by_item, int item_mode) {
    product t = {0};
    check(c, small(width), "bad sizes");
    t.block = take_rows(c, indptr, items, q, 0);
    t.width = c->failed ? 0 : width;
    t.by_user = doubles(c, by_user, t.block.rows * t.width, user_mode);
    t.by_item = doubles(c, by_item, q * t.width, item_mode);
    return t;
}

static PyObject *py_multiply(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *values, *by_user, *by_item;
    long long q, width;
    int to_items;
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OO)(LL)OOOp", &indptr, &items, &q, &width, &by_user, &by_item, &values,
                          &to_items))
        return NULL;
    product t = take_product(&c, indptr, items, q, width, by_user, to_items ? READ : WRITE, by_item,
                             to_items ? WRITE : READ);
    t.block.values = doubles(&c, values, entries(&c, &t.block), OPTIONAL);
    t.to_items = to_items;
    return finish(&c, run_multiply, &t);
}

static PyObject *py_dots(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *by_user, *by_item, *out;
    long long q, width;
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OO)(LL)OOO", &indptr, &items, &q, &width, &by_user, &by_item, &out))
        return NULL;
    product t = take_product(&c, indptr, items, q, width, by_user, READ, by_item, READ);
    t.per_entry = doubles(&c, out, entries(&c, &t.block), WRITE);
    return finish(&c, run_dots, &t);
}

static PyObject *py_transpose_block(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *values, *new_indptr, *rows, *new_values;
    long long columns;
    transposition t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)L(OOO)", &indptr, &items, &values, &columns, &new_indptr, &rows, &new_values))
        return NULL;
    t.block = take_rows(&c, indptr, items, t.columns = columns, 0);
    idx count = entries(&c, &t.block);
    t.block.values = doubles(&c, values, count, READ);
    t.indptr = take(&c, new_indptr, "lq", 8, c.failed ? 0 : columns + 1, WRITE);
    t.rows = take(&c, rows, "il", 4, count, WRITE);
    t.values = doubles(&c, new_values, count, WRITE | OPTIONAL);
    return finish(&c, run_transpose_block, &t);
}

static void *reals(call *c, int single, PyObject *object, idx length, int mode) {
    return take(c, object, single ? "f" : "d", single ? 4 : 8, length, mode);
}

static idx padded(idx length) { return (length + 7) / 8 * 8; }

/* Without new beliefs to write, the messages are added to `sums`. With them, `sums` is only read. */
static PyObject *py_receive(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *ratings, *order, *heads, *spreads, *sums, *precision, *new_heads, *new_spreads,
        *residuals;
    long long size, senders;
    int single;
    half_step h = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "pL(OOOO)(LOOdp)O(OOOOd)", &single, &size, &indptr, &items, &ratings, &order, &senders,
                          &heads, &spreads, &h.trust, &h.partly_corrected, &sums, &precision, &new_heads,
                          &new_spreads, &residuals, &h.dof))
        return NULL;
    check(&c, size > 0 && size < 1 << 10, "bad sizes");
    h.size = c.failed ? 1 : size, h.head_width = padded(h.size + 4), h.spread_width = padded(triangle(h.size));
    h.matrix_width = padded(triangle(3 * tiles_for(h.size)));
    h.block = take_rows(&c, indptr, items, senders, 0);
    idx rows = c.failed ? 0 : h.block.rows, updating = new_heads != Py_None;
    if (c.failed) senders = 0;
    h.ratings = reals(&c, single, ratings, entries(&c, &h.block), READ);
    h.order = take(&c, order, "lq", 8, ANY, READ), h.count = c.length;
    for (idx i = 0; i < h.count && !c.failed; i++)
        check(&c, h.order[i] >= 0 && h.order[i] < rows
                      && (!i || row_length(&h.block, h.order[i]) <= row_length(&h.block, h.order[i - 1])),
              "the rows are in the wrong order");
    h.heads = reals(&c, single, heads, senders * h.head_width, READ);
    h.spreads = reals(&c, single, spreads, senders * h.spread_width, READ);
    h.sums = reals(&c, single, sums, rows * (2 * h.matrix_width + h.head_width), updating ? OPTIONAL : WRITE);
    if (updating) {
        h.precision = reals(&c, single, precision, triangle(h.size), READ);
        h.new_heads = reals(&c, single, new_heads, rows * h.head_width, WRITE);
        h.new_spreads = reals(&c, single, new_spreads, rows * h.spread_width, WRITE);
        h.residuals = reals(&c, single, residuals, rows * 3, WRITE | OPTIONAL);
    }
    return finish(&c, single ? run_receive_single : run_receive, &h);
}

#define FACTORS_CALLS \
    {"multiply", py_multiply, METH_VARARGS, NULL}, \
    {"dots", py_dots, METH_VARARGS, NULL}, \
    {"transpose_block", py_transpose_block, METH_VARARGS, NULL}, \
    {"receive", py_receive, METH_VARARGS, NULL},
