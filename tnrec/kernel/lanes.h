/* Vectors whose lanes are separate problems: several windows, or several groups of patches.
 *
 * With the problems side by side, each formula is written once as if for plain numbers.
 */

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH(i, count) for (Py_ssize_t i = 0; i < (count); i++)
#define ROUND_UP(count, unit) (((count) + (unit) - 1) / (unit) * (unit))
#define VECTORS(count) (((count) + LANES - 1) / LANES)
#define SWAP(a, b) do { vec *old = a; a = b, b = old; } while (0)

typedef Py_ssize_t size;
typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int32_t ivec __attribute__((vector_size(4 * LANES)));
typedef float unaligned __attribute__((vector_size(4 * LANES), aligned(4)));
typedef float quad __attribute__((vector_size(16), aligned(4)));

/* A NumPy array. Leading axes of length 1 are added to make four, and rows are contiguous. */
typedef struct {
    char *data;
    size shape[4], strides[4];
} array;

INLINE void *row_of(const array *a, size i, size j, size y) {
    return a->data + i * a->strides[0] + j * a->strides[1] + y * a->strides[2];
}

/* The index within `length` that symmetric padding repeats at `index`. */
INLINE size mirrored(size index, size length) {
    while (index < 0 || index >= length) index = index < 0 ? -1 - index : 2 * length - 1 - index;
    return index;
}

/* Fill the `before` entries ahead of a row and the `after` entries behind it. */
INLINE void mirror_ends(float *row, size width, size before, size after) {
    EACH(x, before) row[-1 - x] = row[x < width ? x : mirrored(x, width)];
    EACH(x, after) row[width + x] = row[x < width ? width - 1 - x : mirrored(width + x, width)];
}

/* Zeroed and aligned space for `count` vectors. `*block` is what to free. */
static vec *allocate(size count, void **block) {
    *block = calloc(count + 1, sizeof(vec));
    return (vec *)ROUND_UP((uintptr_t)*block, sizeof(vec));
}

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif
#if LANES == 8 /* two quads, which are shuffled alike */
#define PICK(a, b, i, j, k, l) SHUFFLE(a, b, i, j, k, l, i + 4, j + 4, k + 4, l + 4)
#define JOIN(low, high) _mm256_insertf128_ps(_mm256_castps128_ps256(low), high, 1)
#define PART(v, half) (half ? _mm256_extractf128_ps(v, 1) : _mm256_castps256_ps128(v))
#else
#define PICK SHUFFLE
#define JOIN(low, high) (low)
#define PART(v, half) (v)
#endif

/* Transpose each 4 x 4 block of four vectors. */
INLINE void transpose(const vec *in, vec *out) {
    enum { L = LANES }; /* indices from here on are into the second vector */
    vec a = PICK(in[0], in[1], 0, L, 1, L + 1), b = PICK(in[0], in[1], 2, L + 2, 3, L + 3);
    vec c = PICK(in[2], in[3], 0, L, 1, L + 1), d = PICK(in[2], in[3], 2, L + 2, 3, L + 3);
    out[0] = PICK(a, c, 0, 1, L, L + 1), out[1] = PICK(a, c, 2, 3, L + 2, L + 3);
    out[2] = PICK(b, d, 0, 1, L, L + 1), out[3] = PICK(b, d, 2, 3, L + 2, L + 3);
}

/* out[x][lane] = source[starts[lane] + x], for x < count. Whole quads are moved while they fit the
 * `room` after each start, so `out` needs space for three more. */
INLINE void gather(vec *restrict out, const float *source, const size *restrict starts, size count,
                   size room) {
    size x = 0;
    for (vec runs[4]; x < count && x + 4 <= room; x += 4) {
        const float *from = source + x;
        EACH(i, 4) runs[i] = JOIN(*(quad *)(from + starts[i]), *(quad *)(from + starts[i + 4]));
        transpose(runs, out + x);
    }
    for (; x < count; x++) EACH(lane, LANES) out[x][lane] = source[starts[lane] + x];
}

/* target[starts[lane] + x] += in[x][lane]: the adjoint of `gather`. */
INLINE void scatter(const vec *restrict in, float *target, const size *restrict starts, size count,
                    size room) {
    size x = 0;
    for (vec runs[4]; x < count && x + 4 <= room; x += 4) {
        EACH(i, 4) runs[i] = x + i < count ? in[x + i] : (vec){0};
        transpose(runs, runs);
        EACH(lane, LANES) *(quad *)(target + starts[lane] + x) += PART(runs[lane % 4], lane / 4);
    }
    for (; x < count; x++) EACH(lane, LANES) target[starts[lane] + x] += in[x][lane];
}

/* A matrix: entry (i, j) is at[i * down + j * across]. */
typedef struct {
    void *at;
    size down, across;
} matrix;

enum product_kind {
    SHARED_LEFT, /* the left factor holds numbers, which all lanes share */
    GENERAL,
    LOWER, /* only the lower triangle is needed */
};

/* C = A B, in blocks that fill the registers. At an edge the last row or column is repeated,
 * but a SHARED_LEFT product runs on, so its rows need space for two more vectors. */
INLINE void multiply(enum product_kind kind, matrix a, matrix b, matrix c, size rows, size depth,
                     size columns) {
    enum { TALL = 4, WIDE = 3 };
    for (size left = 0; left < columns; left += WIDE)
        for (size top = kind == LOWER ? left / TALL * TALL : 0; top < rows; top += TALL) {
            vec sum[TALL][WIDE] = {0};
            size row[TALL], column[WIDE];
            EACH(i, TALL) row[i] = MIN(top + i, rows - 1);
            EACH(j, WIDE) column[j] = kind == SHARED_LEFT ? left + j : MIN(left + j, columns - 1);
            EACH(k, depth) EACH(i, TALL) EACH(j, WIDE) {
                size at = row[i] * a.down + k * a.across;
                vec right = ((vec *)b.at)[k * b.down + column[j] * b.across];
                sum[i][j] += kind == SHARED_LEFT ? ((float *)a.at)[at] * right
                                                 : ((vec *)a.at)[at] * right;
            }
            EACH(i, TALL) EACH(j, WIDE)
                ((vec *)c.at)[row[i] * c.down + column[j] * c.across] = sum[i][j];
        }
}
