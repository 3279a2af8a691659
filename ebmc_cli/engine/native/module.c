/* The extension module: a table of the kernels' entry points. */
#if !defined(__GNUC__) && !defined(__clang__)
#error "The kernel needs the vector types of GCC or Clang. ebmc will use its NumPy kernel."
#endif

/* The kernel uses only the stable ABI, so one build serves Python 3.11 and every later version. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "lanes.h"
#include "shortlist.h"

#include "calls.h"

/* Each of these serves the module of the same name in engine/. */
#include "conditioning_calls.h"
#include "products_calls.h"
#include "posteriors_calls.h"
#include "neighbours_calls.h"
#include "links_calls.h"
#include "candidates_calls.h"
#include "top_calls.h"

static PyObject *py_select(PyObject *self, PyObject *allow_wide) {
    wide = allow_wide == Py_True && HAS_WIDE;
    return PyUnicode_FromString(wide ? "AVX2" : "portable");
}

#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}

static PyMethodDef functions[] = {
    METHOD(pair_sums), METHOD(condition), METHOD(explain),
    METHOD(multiply), METHOD(dots), METHOD(transpose_block), METHOD(receive),
    METHOD(nearest), METHOD(regress), METHOD(pull), METHOD(push), METHOD(candidates), METHOD(best_entries),
    {"select", py_select, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
