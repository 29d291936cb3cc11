/* The Python interface. Every type, shape and index is checked here, so the loops check nothing. */

#define Py_LIMITED_API 0x030B0000
#define _DEFAULT_SOURCE /* for M_PI */
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef __SSE2__
#include <immintrin.h>
#endif

#include "lanes.h"

#include "filters.h"
#include "groups.h"
#include "mixture.h"
#include "windows.h"

enum { WRITES = PyBUF_WRITABLE };

/* The caller's arguments keep each array alive and in place, so its buffer is released at once. */
static int take(PyObject *object, array *a, const char *formats, size itemsize, int flags) {
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_RECORDS_RO | flags) < 0) return 0;
    int fits = view.ndim >= 1 && view.ndim <= 4 && view.itemsize == itemsize &&
               strlen(view.format) == 1 && strchr(formats, view.format[0]) &&
               (uintptr_t)view.buf % itemsize == 0;
    *a = (array){view.buf, {1, 1, 1, 1}, {0}};
    if (fits) EACH(axis, view.ndim) {
        a->shape[4 - view.ndim + axis] = view.shape[axis];
        a->strides[4 - view.ndim + axis] = view.strides[axis];
        fits &= view.strides[axis] % itemsize == 0;
    }
    PyBuffer_Release(&view);
    if (a->shape[3] < 2) a->strides[3] = itemsize;
    if (fits && a->strides[3] == itemsize) return 1;
    PyErr_Format(PyExc_TypeError, "expected 1 to 4 axes of type %s, rows contiguous", formats);
    return 0;
}

static int floats(PyObject *o, array *a) { return take(o, a, "f", sizeof(float), 0); }
static int floats_or_none(PyObject *o, array *a) { return o == Py_None || floats(o, a); }
static int floats_out(PyObject *o, array *a) { return take(o, a, "f", sizeof(float), WRITES); }
static int bytes(PyObject *o, array *a) { return take(o, a, "?B", 1, 0); }
static int indices(PyObject *o, array *a) { return take(o, a, "ilqn", sizeof(size), WRITES); }

static int has_shape(const array *a, size i, size j, size rows, size columns) {
    return a->shape[0] == i && a->shape[1] == j && a->shape[2] == rows && a->shape[3] == columns;
}

static int alike(const array *a, const array *b) {
    return !memcmp(a->shape, b->shape, sizeof a->shape);
}

static int is_mixing(const array *a, size order) {
    return !a->data || has_shape(a, 1, 1, order, order);
}

static int has_rows(const array *a, size first, size last) {
    return 0 <= first && first <= last && last <= a->shape[2] && a->shape[2] && a->shape[3];
}

#define REQUIRE(condition)                                                                         \
    if (!(condition)) return PyErr_Format(PyExc_ValueError, "the kernel requires %s", #condition)

/* Subnormal numbers are a hundred times slower on some x86 processors, and count for nothing. */
#ifdef __SSE2__
#define WITHOUT_SUBNORMALS(work)                                                                   \
    unsigned mode = _mm_getcsr();                                                                  \
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON), work, _mm_setcsr(mode)
#else
#define WITHOUT_SUBNORMALS(work) work
#endif

/* Run without Python's lock. The `call` gives -1 if it is out of memory. */
#define RUN(call)                                                                                  \
    int status;                                                                                    \
    Py_BEGIN_ALLOW_THREADS;                                                                        \
    WITHOUT_SUBNORMALS(status = (call));                                                           \
    Py_END_ALLOW_THREADS;                                                                          \
    return status < 0 ? PyErr_NoMemory() : Py_NewRef(Py_None)

static int data_step(PyObject *o, window_task *t) {
    return o == Py_None || PyArg_ParseTuple(o, "O&O&O&O&f", floats, &t->iterate, floats, &t->values,
                                            bytes, &t->mask, floats_out, &t->total, &t->decay);
}

static int can_write(const window_task *t) {
    const array *out = &t->out;
    return has_rows(out, t->first, t->last) && is_mixing(&t->colours, out->shape[0]) &&
           (!t->values.data || (alike(&t->iterate, out) && alike(&t->values, out) &&
                                alike(&t->mask, out) && alike(&t->total, out)));
}

static PyObject *py_shrink_windows(PyObject *self, PyObject *args) {
    window_task t = {0};
    if (!PyArg_ParseTuple(args, "(nn)O&O&(nnnf)(O&pO&n)pO&", &t.first, &t.last, floats, &t.noisy,
                          floats_out, &t.out, &t.hop, &t.top, &t.left, &t.level, floats_or_none,
                          &t.colours, &t.unmix, floats_or_none, &t.temporal, &t.pairs,
                          &t.accumulate, data_step, &t))
        return NULL;
    REQUIRE(can_write(&t) && alike(&t.noisy, &t.out) && is_mixing(&t.temporal, t.noisy.shape[1]));
    REQUIRE(t.hop <= MAX_HOP && 0 <= t.top && t.top < t.hop && 0 <= t.left && t.left < t.hop);
    REQUIRE(0 <= t.pairs && t.pairs < (t.noisy.shape[1] + 1) / 2);
    RUN(shrink_windows(&t));
}

static PyObject *py_unmix(PyObject *self, PyObject *args) {
    window_task t = {0};
    if (!PyArg_ParseTuple(args, "(nn)O&O&O&", &t.first, &t.last, floats_out, &t.out, floats,
                          &t.colours, data_step, &t))
        return NULL;
    REQUIRE(can_write(&t) && t.out.shape[1] == 1);
    RUN(unmix_rows(&t));
}

static PyObject *py_match_patches(PyObject *self, PyObject *args) {
    array guide, tops, lefts, nearest;
    size side, radius;
    if (!PyArg_ParseTuple(args, "O&O&O&nnO&", floats, &guide, indices, &tops, indices, &lefts,
                          &side, &radius, indices, &nearest))
        return NULL;
    const size count = tops.shape[3], *top = (size *)tops.data, *left = (size *)lefts.data;
    REQUIRE(0 < side && side <= guide.shape[2] && 0 <= radius && radius <= guide.shape[2]);
    REQUIRE(has_shape(&tops, 1, 1, 1, count) && alike(&tops, &lefts) && guide.shape[0] == 1);
    REQUIRE(has_shape(&nearest, 1, 1, count, MAX(nearest.shape[3], 1)));
    EACH(i, count) {
        REQUIRE(0 <= top[i] && top[i] <= guide.shape[2] - side - 2 * radius);
        REQUIRE(0 <= left[i] && left[i] <= guide.shape[3] - side - 2 * radius - SEARCH_SLACK);
    }
    RUN(match_patches(&guide, top, left, side, radius, &nearest));
}

static int is_contiguous(const array *a) {
    const size row = a->shape[3] * sizeof(float);
    return (a->shape[2] == 1 || a->strides[2] == row) && a->shape[0] == 1 &&
           (a->shape[1] == 1 || a->strides[1] == a->shape[2] * row);
}

static PyObject *py_shrink_groups(PyObject *self, PyObject *args) {
    group_task t;
    if (!PyArg_ParseTuple(args, "O&O&O&(nnn)fp", floats, &t.noisy, floats_out, &t.out, indices,
                          &t.corners, &t.bands, &t.tall, &t.wide, &t.threshold, &t.as_tiles))
        return NULL;
    const size *n = t.noisy.shape, members = t.corners.shape[3];
    REQUIRE(alike(&t.noisy, &t.out) && is_contiguous(&t.noisy) && is_contiguous(&t.out));
    REQUIRE(has_shape(&t.corners, 1, 1, t.corners.shape[2], MAX(members, 1)));
    REQUIRE(0 < t.bands && t.bands <= n[1]);
    REQUIRE(0 < t.tall && t.tall <= n[2] && 0 < t.wide && t.wide <= n[3]);
    EACH(group, t.corners.shape[2]) EACH(i, members) {
        const size corner = ((size *)row_of(&t.corners, 0, 0, group))[i];
        const size reach = ((t.bands - 1) * n[2] + t.tall - 1) * n[3] + t.wide;
        REQUIRE(0 <= corner && corner <= n[1] * n[2] * n[3] - reach);
    }
    RUN(shrink_groups(&t));
}

static int residuals_of(PyObject *o, residuals *r) {
    if (!PyArg_ParseTuple(o, "O&O&O&O&O&O&O&f", floats, &r->values, floats, &r->fit, floats_out,
                          &r->dual, floats_out, &r->weights, bytes, &r->classes, floats,
                          &r->by_band, floats, &r->by_pixel, &r->floor))
        return 0;
    const array *y = &r->values;
    if (alike(y, &r->fit) && alike(y, &r->dual) && alike(y, &r->weights) && alike(y, &r->classes) &&
        y->shape[0] == 1 && has_shape(&r->by_band, 1, 1, 1, y->shape[1]) &&
        has_shape(&r->by_pixel, 1, 1, y->shape[2], y->shape[3]))
        return 1;
    PyErr_SetString(PyExc_ValueError, "the kernel requires residuals whose parts have one shape");
    return 0;
}

static PyObject *py_sum_squares(PyObject *self, PyObject *args) {
    residuals r;
    array sums, row_sums;
    if (!PyArg_ParseTuple(args, "O&O&O&", residuals_of, &r, floats_out, &sums, floats_out,
                          &row_sums))
        return NULL;
    const size *n = r.values.shape;
    REQUIRE(has_shape(&sums, 1, MAX(sums.shape[1], SATURATED), n[2], n[3]));
    REQUIRE(has_shape(&row_sums, 1, 1, n[1], n[2]));
    RUN((sum_squares(&r, &sums, &row_sums), 0));
}

static PyObject *py_reweigh(PyObject *self, PyObject *args) {
    residuals r;
    outlier_densities d;
    array odds, noisy, counts;
    if (!PyArg_ParseTuple(args, "O&(fff)O&O&O&", residuals_of, &r, &d.random, &d.one_sided, &d.size,
                          floats, &odds, floats_out, &noisy, floats_out, &counts))
        return NULL;
    const size *n = r.values.shape;
    REQUIRE(has_shape(&odds, 1, MIN(odds.shape[1], 2), n[2], n[3]));
    REQUIRE(alike(&noisy, &r.values) && has_shape(&counts, 1, 1, 2, n[3]));
    RUN((reweigh(&r, d, &odds, &noisy, &counts), 0));
}

static PyObject *py_filter(PyObject *self, PyObject *args) {
    array in, out;
    size side, first, last;
    int kind;
    if (!PyArg_ParseTuple(args, "(nn)O&O&in", &first, &last, floats, &in, floats_out, &out, &kind,
                          &side))
        return NULL;
    REQUIRE(alike(&in, &out) && in.shape[0] == 1 && has_rows(&in, first, last));
    REQUIRE(BOX_MEAN <= kind && kind <= HAIRLINES && 0 < side && side <= MAX_BOX);
    RUN(filter(kind, side, &in, &out, first, last));
}

static int weights_or_none(PyObject *o, array *a) {
    return o == Py_None || bytes(o, a) || (PyErr_Clear(), floats(o, a));
}

static PyObject *py_gradient_gram(PyObject *self, PyObject *args) {
    array fit, values = {0}, weights = {0}, gram;
    size first, last;
    if (!PyArg_ParseTuple(args, "(nn)O&O&|O&O&", &first, &last, floats_out, &gram, floats, &fit,
                          floats_or_none, &values, weights_or_none, &weights))
        return NULL;
    REQUIRE(has_rows(&fit, first, last) && is_mixing(&gram, fit.shape[0]));
    REQUIRE(!values.data || (alike(&values, &fit) && alike(&weights, &fit)));
    RUN(gradient_gram(&fit, &values, &weights, first, last, &gram));
}

static PyObject *py_has_avx2(PyObject *self, PyObject *args) {
#ifdef __x86_64__
    return PyBool_FromLong(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"));
#else
    Py_RETURN_FALSE;
#endif
}

#define FUNCTION(name) {#name, py_##name, METH_VARARGS, NULL}
static PyMethodDef functions[] = {
    FUNCTION(shrink_windows), FUNCTION(unmix),   FUNCTION(match_patches), FUNCTION(shrink_groups),
    FUNCTION(sum_squares),    FUNCTION(reweigh), FUNCTION(filter),        FUNCTION(gradient_gram),
    FUNCTION(has_avx2),
    {NULL},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = NAME, .m_methods = functions};

PyMODINIT_FUNC INIT(void) { return PyModuleDef_Init(&module); }
