/* The checked entry point of posteriors.h. */
#include "posteriors_precisions.h"

DISPATCHED(receive)
DISPATCHED(receive_single)

static void *reals(call *c, int single, PyObject *object, idx length, int mode) {
    return take(c, object, single ? "f" : "d", single ? 4 : 8, length, mode);
}

static idx padded(idx length) { return (length + 7) / 8 * 8; }

/* If `new_means` is None, the messages are added to `sums`. Otherwise `sums` is only read. */
static PyObject *py_receive(PyObject *self, PyObject *args) {
    PyObject *indptr, *items, *ratings, *order, *means, *covariances, *sums, *precision, *new_means, *new_covariances,
        *residuals;
    long long size, senders;
    int single;
    half_step h = {0};
    call c = {0};
    if (!PyArg_ParseTuple(args, "pL(OOOO)(LOOdp)O(OOOOd)", &single, &size, &indptr, &items, &ratings, &order, &senders,
                          &means, &covariances, &h.trust, &h.partly_corrected, &sums, &precision, &new_means,
                          &new_covariances, &residuals, &h.dof))
        return NULL;
    check(&c, size > 0 && size < 1 << 10, "bad sizes");
    h.size = c.failed ? 1 : size, h.mean_width = padded(h.size + 4), h.covariance_width = padded(triangle(h.size));
    h.matrix_width = padded(triangle(3 * tiles_for(h.size)));
    h.block = take_rows(&c, indptr, items, senders, 0);
    idx rows = c.failed ? 0 : h.block.rows, updating = new_means != Py_None;
    if (c.failed) senders = 0;
    h.ratings = reals(&c, single, ratings, entries(&c, &h.block), READ);
    h.order = take(&c, order, "lq", 8, ANY, READ), h.count = c.length;
    for (idx i = 0; i < h.count && !c.failed; i++)
        check(&c, h.order[i] >= 0 && h.order[i] < rows
                      && (!i || row_length(&h.block, h.order[i]) <= row_length(&h.block, h.order[i - 1])),
              "the rows are in the wrong order");
    h.means = reals(&c, single, means, senders * h.mean_width, READ);
    h.covariances = reals(&c, single, covariances, senders * h.covariance_width, READ);
    h.sums = reals(&c, single, sums, rows * (2 * h.matrix_width + h.mean_width), updating ? OPTIONAL : WRITE);
    if (updating) {
        h.precision = reals(&c, single, precision, triangle(h.size), READ);
        h.new_means = reals(&c, single, new_means, rows * h.mean_width, WRITE);
        h.new_covariances = reals(&c, single, new_covariances, rows * h.covariance_width, WRITE);
        h.residuals = reals(&c, single, residuals, rows * 3, WRITE | OPTIONAL);
    }
    return finish(&c, single ? run_receive_single : run_receive, &h);
}
