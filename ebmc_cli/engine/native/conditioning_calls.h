/* The checked entry points of conditioning.h. */
#include "conditioning.h"

DISPATCHED(condition)
DISPATCHED(explain)
DISPATCHED(pair_sums)

static PyObject *py_condition(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *values, *covariance, *precision, *weights, *forms, *logs, *sums;
    long long q, direct_most, missing_least;
    conditioning t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)LLLOOd(OOO)O", &indptr, &items, &values, &q, &direct_most,
                          &missing_least, &covariance, &precision, &t.dof, &weights, &forms, &logs, &sums))
        return NULL;
    check(&c, small(q) && small(direct_most) && direct_most < missing_least && missing_least <= q + 1,
          "bad sizes");
    idx square = c.failed ? 0 : (q + 1) * (q + 1);
    t.items = q, t.direct_most = direct_most, t.missing_least = missing_least;
    t.block = take_rows(&c, indptr, items, q, 1);
    t.block.values = doubles(&c, values, entries(&c, &t.block), READ);
    t.covariance = doubles(&c, covariance, square, READ);
    t.precision = doubles(&c, precision, square, missing_least > q ? OPTIONAL : READ);
    t.weights = doubles(&c, weights, entries(&c, &t.block), WRITE);
    t.forms = doubles(&c, forms, t.block.rows, WRITE);
    t.log_determinants = doubles(&c, logs, t.block.rows, WRITE);
    t.outer = doubles(&c, sums, 2 * square + q + 1, WRITE | OPTIONAL);
    if (t.outer && !c.failed) t.missing = t.outer + square, t.weighted = t.missing + square;
    return finish(&c, run_condition, &t);
}

static PyObject *py_explain(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *target_indptr, *target_items, *covariance, *cross, *explained;
    long long q, direct_most;
    explaining t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OO)(OO)LLOOO", &indptr, &items, &target_indptr, &target_items, &q,
                          &direct_most, &covariance, &cross, &explained))
        return NULL;
    check(&c, small(q) && small(direct_most), "bad sizes");
    idx square = c.failed ? 0 : (q + 1) * (q + 1);
    t.items = q, t.direct_most = direct_most;
    t.block = take_rows(&c, indptr, items, q, 1);
    t.targets = take_rows(&c, target_indptr, target_items, q + 1, 0);
    check(&c, t.targets.rows == t.block.rows, "the targets have other rows");
    t.covariance = doubles(&c, covariance, square, READ);
    t.cross = doubles(&c, cross, square, READ);
    t.explained = doubles(&c, explained, entries(&c, &t.targets), WRITE);
    return finish(&c, run_explain, &t);
}

static PyObject *py_pair_sums(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *values, *sums;
    long long q;
    pairing t = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "(OOO)LO", &indptr, &items, &values, &q, &sums)) return NULL;
    check(&c, small(q), "bad sizes");
    t.items = q;
    t.block = take_rows(&c, indptr, items, q, 1);
    t.block.values = doubles(&c, values, entries(&c, &t.block), READ);
    t.sums = doubles(&c, sums, c.failed ? 0 : 2 * q * q, WRITE);
    return finish(&c, run_pair_sums, &t);
}
