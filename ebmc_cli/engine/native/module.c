/* The Python face of the kernels. Every type, length and index is checked here, so that no
 * argument can make them read or write out of bounds. They run without the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "lanes.h"

#include "conditioning.h"
#include "factors.h"

/* Each kernel is compiled twice, and the processor at hand picks one. */
#if defined(__x86_64__)
#define WIDE __attribute__((target("avx2,fma")))
#define HAS_WIDE (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define WIDE
#define HAS_WIDE 0
#endif
static int wide;

#define DISPATCHED(name) \
    WIDE static int name##_wide(const void *task) { return name(task); } \
    static int name##_plain(const void *task) { return name(task); } \
    static int run_##name(const void *task) { return (wide ? name##_wide : name##_plain)(task); }
DISPATCHED(condition)
DISPATCHED(explain)
DISPATCHED(multiply)
DISPATCHED(dots)
DISPATCHED(solve)
DISPATCHED(combine)

/* The buffers of one call. After the first fault, every further request is ignored. */
typedef struct {
    Py_buffer views[16];
    int count, failed;
    idx length; /* of the last buffer taken */
} call;

enum { READ = 0, WRITE = 1, OPTIONAL = 2 };
#define ANY (-1)

static void check(call *c, int condition, const char *message) {
    if (condition || c->failed) return;
    PyErr_SetString(PyExc_ValueError, message);
    c->failed = 1;
}

static void *take(call *c, PyObject *object, const char *formats, int size, idx length, int mode) {
    if (c->failed || (object == Py_None && mode & OPTIONAL)) return NULL;
    Py_buffer *view = c->views + c->count;
    int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (mode & WRITE ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object, view, flags) < 0) return c->failed = 1, NULL;
    c->count++;
    c->length = view->len / size;
    check(c, view->itemsize == size && strlen(view->format) == 1 && strchr(formats, *view->format),
          "an array has the wrong type");
    check(c, length == ANY || c->length == length, "an array has the wrong length");
    return view->buf;
}

static double *doubles(call *c, PyObject *object, idx length, int mode) {
    return take(c, object, "d", 8, length, mode);
}

/* Rows that index a table of `limit` items; as a set, each row must also be strictly ascending. */
static csr take_rows(call *c, PyObject *indptr, PyObject *items, idx limit, int as_set) {
    csr block = {0};
    block.indptr = take(c, indptr, "lq", 8, ANY, READ);
    block.rows = c->length - 1;
    block.items = take(c, items, "il", 4, ANY, READ);
    check(c, block.rows >= 0 && block.rows < INT32_MAX && limit >= 0 && limit < INT32_MAX, "bad sizes");
    if (c->failed) return block;
    idx entries = c->length;
    int bad = block.indptr[0] != 0 || block.indptr[block.rows] != entries;
    Py_BEGIN_ALLOW_THREADS
    for (idx i = 0; i < block.rows; i++) bad |= block.indptr[i] > block.indptr[i + 1];
    for (idx at = 0; at < entries; at++) bad |= (uint32_t)block.items[at] >= (uint32_t)limit;
    for (idx i = 0; i < block.rows && as_set && !bad; i++)
        for (idx at = block.indptr[i] + 1; at < block.indptr[i + 1]; at++)
            bad |= block.items[at] <= block.items[at - 1];
    Py_END_ALLOW_THREADS
    check(c, !bad, "the rows are not valid CSR");
    return block;
}

static idx entries(const call *c, const csr *block) { return c->failed ? 0 : block->indptr[block->rows]; }
static int small(idx n) { return n >= 0 && n < 1 << 24; }

static PyObject *finish(call *c, int (*kernel)(const void *), const void *task) {
    int done = 0;
    if (!c->failed) {
        Py_BEGIN_ALLOW_THREADS
        done = kernel(task);
        Py_END_ALLOW_THREADS
    }
    while (c->count) PyBuffer_Release(c->views + --c->count);
    return c->failed ? NULL : done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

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

static PyObject *py_select(PyObject *self, PyObject *allow_wide) {
    wide = allow_wide == Py_True && HAS_WIDE;
    return PyUnicode_FromString(wide ? "AVX2" : "portable");
}

static PyMethodDef functions[] = {
    {"condition", py_condition, METH_VARARGS, NULL},
    {"explain", py_explain, METH_VARARGS, NULL},
    {"multiply", py_multiply, METH_VARARGS, NULL},
    {"dots", py_dots, METH_VARARGS, NULL},
    {"solve", py_solve, METH_VARARGS, NULL},
    {"combine", py_combine, METH_VARARGS, NULL},
    {"select", py_select, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
