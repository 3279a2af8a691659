/* The checked entry points of factors.h. */
#include "factors.h"

DISPATCHED(multiply)
DISPATCHED(dots)
DISPATCHED(solve)
DISPATCHED(combine)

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

/* Packed matrices of the given size, from column `offset` of a table with that many rows. */
static packed take_packed(call *c, PyObject *table, idx rows, idx size, idx offset, int mode) {
    double *data = doubles(c, table, ANY, mode);
    idx stride = rows > 0 ? c->length / rows : 0;
    check(c, small(size) && small(offset) && stride * rows == c->length
                 && (rows == 0 || offset + triangle(size) <= stride), "bad sizes");
    return (packed){c->failed || rows == 0 ? NULL : data + offset, stride};
}

static PyObject *py_solve(PyObject *self, PyObject *args) {
    PyObject *prior, *scales, *sums, *vectors, *inverses;
    long long size, offset;
    systems t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "LOOOLOO", &size, &prior, &scales, &sums, &offset, &vectors, &inverses))
        return NULL;
    check(&c, size > 0 && size < 1 << 12, "bad sizes");
    t.scales = doubles(&c, scales, ANY, READ);
    if (!c.failed) t.size = size, t.rows = c.length;
    t.prior = doubles(&c, prior, triangle(t.size), READ);
    t.sums = take_packed(&c, sums, t.rows, t.size, offset, READ);
    if (vectors != Py_None) t.vectors = doubles(&c, vectors, t.rows * t.size, WRITE);
    else t.inverses = doubles(&c, inverses, t.rows * triangle(t.size), WRITE);
    return finish(&c, run_solve, &t);
}

static PyObject *py_combine(PyObject *self, PyObject *args) {
    PyObject *vectors, *vector_weights, *spreads, *spread_weights, *out;
    long long size, spread_size, offset;
    moments t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "LOOLOOOL", &size, &vectors, &vector_weights, &spread_size, &spreads,
                          &spread_weights, &out, &offset))
        return NULL;
    check(&c, small(size) && small(spread_size) && spread_size <= size, "bad sizes");
    t.vector_weights = doubles(&c, vector_weights, ANY, READ);
    if (!c.failed) t.size = size, t.spread_size = spread_size, t.rows = c.length;
    t.spread_weights = doubles(&c, spread_weights, t.rows, READ);
    t.vectors = doubles(&c, vectors, t.rows * t.size, READ);
    t.spreads = take_packed(&c, spreads, t.rows, t.spread_size, 0, READ);
    t.out = take_packed(&c, out, t.rows, t.size, offset, WRITE);
    return finish(&c, run_combine, &t);
}

#define FACTORS_CALLS \
    {"multiply", py_multiply, METH_VARARGS, NULL}, \
    {"dots", py_dots, METH_VARARGS, NULL}, \
    {"solve", py_solve, METH_VARARGS, NULL}, \
    {"combine", py_combine, METH_VARARGS, NULL},
