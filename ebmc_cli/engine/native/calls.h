/* How Python calls a kernel. Every type, length and index is checked first, so that no argument
 * can make it read or write out of bounds. It then runs without the GIL. */

/* Each kernel is compiled with and without AVX2, and one is picked at run time. GCC for Windows
 * gets no AVX2, because it misaligns AVX values on the stack. */
#if defined(__x86_64__) && (defined(__clang__) || !defined(_WIN32))
#define WIDE __attribute__((target("avx2,fma")))
#define HAS_WIDE has_avx2_and_fma()
#include <cpuid.h>

/* This asks the processor itself. __builtin_cpu_supports relies on the compiler's run-time
 * library, and the one that comes with Zig's Clang, which builds the Windows wheel, misses AVX2. */
static int has_avx2_and_fma(void) {
    unsigned a, b, c, d, needed = bit_FMA | bit_OSXSAVE | bit_AVX;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 0;
    /* Bits 1 and 2 say that the operating system saves the SSE and AVX registers. */
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & 6) == 6 && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#else
#define WIDE
#define HAS_WIDE 0
#endif
static int wide;

#define DISPATCHED(name) \
    WIDE static int name##_wide(const void *task) { return name(task); } \
    static int name##_plain(const void *task) { return name(task); } \
    static int run_##name(const void *task) { return (wide ? name##_wide : name##_plain)(task); }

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

static float *singles(call *c, PyObject *object, idx length, int mode) { return take(c, object, "f", 4, length, mode); }
static int32_t *indices(call *c, PyObject *object, idx length) { return take(c, object, "il", 4, length, WRITE); }

/* A CSR pattern with indices below `limit`. With `as_set`, each row must be strictly ascending. */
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
