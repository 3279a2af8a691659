/* The checked entry points of products.h. */
#include "products.h"

DISPATCHED(multiply)
DISPATCHED(dots)
DISPATCHED(transpose_block)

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
    t.rows = indices(&c, rows, count);
    t.values = doubles(&c, new_values, count, WRITE | OPTIONAL);
    return finish(&c, run_transpose_block, &t);
}
