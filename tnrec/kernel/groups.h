/* Matching similar patches, and shrinking groups of patches towards low rank: groups.py. */

/* For the reference patch at each of `tops` and `lefts`, the `nearest` others within `radius`, as
 * indices into the square of shifts. The `guide` is padded with infinity: by the radius, and on
 * the right by `SEARCH_SLACK` more. */
enum { SEARCH_SLACK = 7 };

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
            enum { ROWS = 7 }; /* of shifts at a time, so that the sums do not wait for each other */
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
                for (; i && row[x] < least[i - 1]; i--) least[i] = least[i - 1], found[i] = found[i - 1];
                least[i] = row[x], found[i] = y * span + x;
            }
        }
    }
    free(memory);
    return 0;
}

/* Invert a symmetric matrix that is at least the identity, by Gauss-Jordan sweeps. Only the lower
 * triangle is read. The result is the negative inverse. */
INLINE void sweep(vec *m, size order, vec *column) {
    EACH(k, order) {
        vec pivot = m[k * order + k];
        EACH(lane, LANES) pivot[lane] = MAX(pivot[lane], 1); /* it is, but for rounding */
        EACH(i, order) column[i] = m[MAX(i, k) * order + MIN(i, k)];
        vec reciprocal = 1 / pivot;
        EACH(i, order) {
            vec factor = column[i] * reciprocal;
            EACH(j, i + 1) m[i * order + j] -= factor * column[j];
        }
        EACH(i, order) m[MAX(i, k) * order + MIN(i, k)] = column[i] * reciprocal;
        m[k * order + k] = -reciprocal;
    }
}

INLINE void symmetrise(vec *m, size order) {
    EACH(i, order) EACH(j, i) m[j * order + i] = m[i * order + j];
}

typedef struct {
    array noisy, out; /* bands x rows x columns, contiguous */
    array corners;    /* groups x members: the flat index of each patch's first entry */
    size bands, tall, wide; /* of a patch */
    int as_tiles;
    float threshold;
} group_task;

/* With P a group's centred patches in rows and G = P P^T, subtract t (G^2 + t)^-1 P from `out`.
 * Tiles are centred along their rows instead, and take G for G^2. */
static int shrink_groups(const group_task *t) {
    const size members = t->corners.shape[3], groups = t->corners.shape[2];
    const size width = t->noisy.shape[3], image = t->noisy.shape[2] * width;
    const size entries = t->bands * t->tall * t->wide, pitch = (entries + 3) | 1;
    void *memory;
    vec *p = allocate(2 * members * pitch + (2 * members + 1) * members, &memory);
    if (!memory) return -1;
    vec *removed = p + members * pitch, *gram = removed + members * pitch;
    vec *square = gram + members * members, *column = square + members * members;

    for (size first = 0; first < groups; first += LANES) {
        for (int is_writing = 0;; is_writing = 1) {
            EACH(i, members) {
                size starts[LANES], room = width;
                EACH(lane, LANES) {
                    starts[lane] = ((size *)row_of(&t->corners, 0, 0, MIN(first + lane, groups - 1)))[i];
                    room = MIN(room, width - starts[lane] % width);
                }
                EACH(band, t->bands) EACH(y, t->tall) {
                    size at = i * pitch + (band * t->tall + y) * t->wide, from = band * image + y * width;
                    if (is_writing) scatter(removed + at, (float *)t->out.data + from, starts, t->wide, room);
                    else gather(p + at, (float *)t->noisy.data + from, starts, t->wide, room);
                }
            }
            if (is_writing) break;

            const size count = t->as_tiles ? entries : members, sets = members * entries / count;
            const size along = t->as_tiles ? 1 : pitch, next = t->as_tiles ? pitch : 1;
            EACH(i, sets) {
                vec mean = {0};
                EACH(j, count) mean += p[i * next + j * along];
                EACH(j, count) p[i * next + j * along] -= mean * (1.0f / count);
            }
            matrix patches = {p, pitch, 1}, m = {gram, members, 1};
            multiply(LOWER, patches, (matrix){p, 1, pitch}, m, members, entries, members);
            if (!t->as_tiles) {
                symmetrise(gram, members);
                multiply(LOWER, m, m, (matrix){square, members, 1}, members, members, members);
                m.at = square;
            }
            /* The trace keeps the matrix positive definite under float32 rounding. */
            vec *system = m.at, trace = {0}, is_group = {0};
            EACH(i, members) trace += system[i * members + i];
            vec scale = 1 / (t->threshold + 1e-6f * trace);
            EACH(i, members) EACH(j, i + 1) system[i * members + j] = system[i * members + j] * scale + (float)(i == j);
            sweep(system, members, column);
            EACH(lane, MIN(LANES, groups - first)) is_group[lane] = 1;
            if (!t->as_tiles) is_group *= t->threshold * scale;
            EACH(i, members) EACH(j, i + 1) system[i * members + j] *= is_group;
            symmetrise(system, members);
            multiply(GENERAL, m, patches, (matrix){removed, pitch, 1}, members, members, entries);
        }
    }
    free(memory);
    return 0;
}
