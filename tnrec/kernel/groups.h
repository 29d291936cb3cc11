/* Matching similar patches, and shrinking groups of patches towards low rank: groups.py. */

enum { SEARCH_SLACK = 7 };

/* For the reference patch at each of `tops` and `lefts`, the `nearest` others within `radius`, as
 * indices into the square of shifts. The `guide` is padded with infinity: by the radius, and on
 * the right by `SEARCH_SLACK` more. */
static int match_patches(const array *guide, const size *tops, const size *lefts, size side,
                         size radius, const array *nearest) {
    const size span = 2 * radius + 1, vectors = ROUND_UP(span, LANES) / LANES;
    const size members = nearest->shape[3], down = guide->strides[2] / (size)sizeof(float);
    void *memory;
    vec *distances = allocate(span * vectors + members, &memory);
    if (!memory) return -1;
    float *least = (float *)(distances + span * vectors);
    EACH(group, nearest->shape[2]) {
        memset(distances, 0, span * vectors * sizeof(vec));
        EACH(band, guide->shape[1]) {
            const float *area = (float *)row_of(guide, 0, band, tops[group]) + lefts[group];
            const float *patch = area + radius * down + radius;
            enum { ROWS = 7 }; /* of shifts at a time, so that no sum waits for another */
            for (size first = 0; first < span; first += ROWS) EACH(v, vectors) {
                vec sum[ROWS] = {0};
                EACH(y, side) EACH(x, side) EACH(i, ROWS) {
                    const float *shifted = area + (MIN(first + i, span - 1) + y) * down + x;
                    vec difference = *(unaligned *)(shifted + v * LANES) - patch[y * down + x];
                    sum[i] += difference * difference;
                }
                EACH(i, ROWS) if (first + i < span) distances[(first + i) * vectors + v] += sum[i];
            }
        }
        /* Insertion sort, from the middle row outwards since near patches tend to be similar. */
        size *found = row_of(nearest, 0, 0, group);
        EACH(i, members) least[i] = INFINITY, found[i] = radius * span + radius;
        ((float *)(distances + radius * vectors))[radius] = -1; /* whatever the ties */
        EACH(turn, span) {
            const size y = radius + (turn % 2 ? (turn + 1) / 2 : -turn / 2);
            const float *row = (float *)(distances + y * vectors);
            EACH(x, span) if (row[x] < least[members - 1]) {
                size i = members - 1;
                for (; i && row[x] < least[i - 1]; i--)
                    least[i] = least[i - 1], found[i] = found[i - 1];
                least[i] = row[x], found[i] = y * span + x;
            }
        }
    }
    free(memory);
    return 0;
}

/* Replace M = L L^T, which is at least the identity, by L^-1. Only its lower triangle is read.
 * Inverting M directly would lose all of float32's digits on a tile of very low rank. */
INLINE void invert_cholesky(vec *m, size order, vec *column) {
    EACH(k, order) {
        vec *row = m + k * order, scale = {0};
        EACH(lane, LANES) scale[lane] = 1 / sqrtf(MAX(row[k][lane], 1));
        row[k] = (vec){0} + 1;
        EACH(j, k + 1) column[j] = row[j] *= scale;
        for (size i = k + 1; i < order; i++) {
            column[i] = m[i * order + k] * scale, m[i * order + k] = row[i] = (vec){0};
            EACH(j, i + 1) m[i * order + j] -= column[i] * column[j];
        }
    }
}

INLINE void symmetrise(vec *m, size order) {
    EACH(i, order) EACH(j, i) m[j * order + i] = m[i * order + j];
}

typedef struct {
    array noisy, out;       /* bands x rows x columns, contiguous */
    array corners;          /* groups x members: the flat index of each patch's first entry */
    size bands, tall, wide; /* of a patch */
    float threshold;
    int as_tiles;
} group_task;

/* Read the patches of one group for each lane from `noisy`, or add them to `out`. */
INLINE void move_patches(const group_task *t, size first, matrix patches, int to_out) {
    const size width = t->noisy.shape[3], image = t->noisy.shape[2] * width;
    const size last = t->corners.shape[2] - 1;
    EACH(member, t->corners.shape[3]) {
        size starts[LANES], room = width;
        EACH(lane, LANES) {
            const size *group = row_of(&t->corners, 0, 0, MIN(first + lane, last));
            starts[lane] = group[member], room = MIN(room, width - group[member] % width);
        }
        EACH(band, t->bands) EACH(y, t->tall) {
            vec *line = (vec *)patches.at + member * patches.down + (band * t->tall + y) * t->wide;
            float *row = (float *)(to_out ? t->out : t->noisy).data + band * image + y * width;
            if (to_out) scatter(line, row, starts, t->wide, room);
            else gather(line, row, starts, t->wide, room);
        }
    }
}

INLINE void centre_rows(matrix m, size rows, size columns) {
    EACH(i, rows) {
        vec *row = (vec *)m.at + i * m.down, sum = {0};
        EACH(j, columns) sum += row[j * m.across];
        EACH(j, columns) row[j * m.across] -= sum * (1.0f / columns);
    }
}

/* With a group's centred patches in the rows of P, subtract (I + M / threshold)^-1 P from `out`.
 * M is (P P^T)^2, or P P^T for tiles. */
static int shrink_groups(const group_task *t) {
    const size members = t->corners.shape[3], groups = t->corners.shape[2];
    const size entries = t->bands * t->tall * t->wide, pitch = (entries + 3) | 1;
    void *memory;
    vec *space = allocate(2 * members * pitch + (2 * members + 1) * members, &memory);
    if (!memory) return -1;
    vec *gram = space + 2 * members * pitch, *square = gram + members * members;
    vec *m = t->as_tiles ? gram : square, *other = t->as_tiles ? square : gram;
    vec *column = square + members * members;
    const matrix patches = {space, pitch, 1}, transposed = {space, 1, pitch};
    const matrix change = {space + members * pitch, pitch, 1};
    const matrix g = {gram, members, 1}, system = {m, members, 1}, inverse = {other, members, 1};

    for (size first = 0; first < groups; first += LANES) {
        move_patches(t, first, patches, 0);
        if (t->as_tiles) centre_rows(patches, members, entries);
        else centre_rows(transposed, entries, members);
        multiply(LOWER, patches, transposed, g, members, entries, members);
        if (!t->as_tiles) {
            symmetrise(gram, members);
            multiply(LOWER, g, g, system, members, members, members);
        }
        /* The trace keeps the matrix positive definite under float32 rounding. */
        vec trace = {0}, factor = {0};
        EACH(i, members) trace += m[i * members + i];
        vec scale = 1 / (t->threshold + 1e-6f * trace);
        EACH(i, members * members) m[i] *= scale;
        EACH(i, members) m[i * members + i] += 1;
        invert_cholesky(m, members, column);
        multiply(LOWER, (matrix){m, 1, members}, system, inverse, members, members, members);
        symmetrise(other, members);
        EACH(lane, MIN(LANES, groups - first)) /* the other lanes repeat the last group */
            factor[lane] = t->as_tiles ? -1 : -t->threshold * scale[lane];
        EACH(i, members * members) other[i] *= factor;
        multiply(GENERAL, inverse, patches, change, members, members, entries);
        move_patches(t, first, change, 1);
    }
    free(memory);
    return 0;
}
