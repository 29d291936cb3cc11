/* Shrinkage of the lapped transform of half-overlapping windows: windows.py.
 *
 * A row of the padded image is cut into one segment for each lane. The image is then taken in
 * blocks of `hop` rows, so that a pixel is read once, and stays in the cache until it is written.
 */

enum { MAX_HOP = 24 };

typedef struct {
    array noisy, out;                   /* bands x frames x rows x columns */
    array colours, temporal;            /* the matrices that mix the bands and the frames */
    array iterate, values, mask, total; /* for the data step, if there is one */
    size first, last;                   /* the rows to write */
    size hop, top, left;                /* half the windows' side, and the shift of their grid */
    size pairs;                         /* of a cosine and a sine, in the last planes */
    float level, decay;
    int unmix, accumulate;
} window_task;

typedef struct {
    size windows, line;   /* in each lane: a row's windows, and the columns that they cover */
    vec *cosines, *sines; /* hop x hop, tapered: half of a window determines its other half */
    vec *guide;           /* a threshold for each complex coefficient in a row of windows */
    vec *columns;         /* three sets of `hop` columns of vertical coefficients, for two planes */
} window_scratch;

/* out[k] = sum over n of basis[n, k] (first[n] + sign * second[hop - 1 - n]) */
INLINE void fold(size hop, const vec *basis, float sign, const vec *first, const vec *second,
                 size step, vec *out, size out_step) {
    vec sum[MAX_HOP];
    EACH(k, hop) sum[k] = (vec){0};
    EACH(n, hop) {
        vec folded = first[n * step] + sign * second[(hop - 1 - n) * step];
        EACH(k, hop) sum[k] += basis[n * hop + k] * folded;
    }
    EACH(k, hop) out[k * out_step] = sum[k];
}

/* The cosine and then the sine coefficients of the window whose halves are `first` and `second`. */
INLINE void analyse(size hop, const window_scratch *s, const vec *first, const vec *second,
                    size step, vec *out, size out_step) {
    fold(hop, s->cosines, -1, first, second, step, out, out_step);
    fold(hop, s->sines, 1, first, second, step, out + hop * out_step, out_step);
}

/* The adjoint, with overlap-add: done = pending + the first half, and pending = the second. */
INLINE void synthesise(size hop, const window_scratch *s, const vec *in, size in_step, vec *done,
                       vec *pending, size step) {
    vec odd[MAX_HOP], even[MAX_HOP];
    EACH(n, hop) odd[n] = even[n] = (vec){0};
    EACH(k, hop) EACH(n, hop) odd[n] += s->cosines[n * hop + k] * in[k * in_step];
    EACH(k, hop) EACH(n, hop) even[n] += s->sines[n * hop + k] * in[(hop + k) * in_step];
    EACH(n, hop) done[n * step] = pending[n * step] + (even[n] + odd[n]);
    EACH(n, hop) pending[(hop - 1 - n) * step] = even[n] - odd[n];
}

typedef struct {
    vec re, im;
} wave;

/* (a, b) = (a + i b, a - i b). It separates the two diagonal orientations, and in time the two
 * directions of travel. It multiplies energies by 2 at most, and its adjoint undoes it times 2. */
INLINE void split(wave *a, wave *b) {
    wave sum = {a->re - b->im, a->im + b->re};
    *b = (wave){a->re + b->im, a->im - b->re}, *a = sum;
}

INLINE void unsplit(wave *a, wave *b) {
    wave sum = {a->re + b->re, a->im + b->im};
    *b = (wave){a->im - b->im, b->re - a->re}, *a = sum;
}

enum role { ALONE, LEADS, FOLLOWS }; /* of a component, in the choice of thresholds */

/* Shrink one vertical frequency of a window, in one plane or in a pair. The axes of `c` are the
 * plane, vertical cosine or sine, and the horizontal coefficients. */
INLINE void shrink(size hop, size planes, vec c[2][2][2 * MAX_HOP], vec *guide, enum role role,
                   float level, int keeps_mean) {
    const float power = level * level, scale = 0.5f / planes;
    for (size k = keeps_mean; k < hop; k++) {
        wave w[4];
        EACH(i, 2 * planes) w[i] = (wave){c[i / 2][i % 2][k], c[i / 2][i % 2][hop + k]};
        EACH(p, planes) split(&w[2 * p], &w[2 * p + 1]);
        if (planes == 2) EACH(i, 2) split(&w[i], &w[2 + i]);
        EACH(i, 2 * planes) {
            vec energy = (w[i].re * w[i].re + w[i].im * w[i].im) * (1.0f / planes);
            vec *guided = &guide[k * 2 * planes + i], square = energy * energy;
            vec gain = scale * square / (role == FOLLOWS ? square + *guided : square + power * power);
            w[i].re *= gain, w[i].im *= gain;
            if (role == LEADS) {
                vec root = 1.8f * power * power / (energy + 0.3f * power) + power / 1.5f;
                *guided = root * root;
            }
        }
        if (planes == 2) EACH(i, 2) unsplit(&w[i], &w[2 + i]);
        EACH(p, planes) unsplit(&w[2 * p], &w[2 * p + 1]);
        EACH(i, 2 * planes) c[i / 2][i % 2][k] = w[i].re, c[i / 2][i % 2][hop + k] = w[i].im;
    }
}

/* One row of windows, whose pixels are `above` and `below`. The finished rows replace `above`. */
INLINE void shrink_row_of(size hop, const window_scratch *s, size planes, vec *above,
                          const vec *below, vec *pending, enum role role, float level,
                          int keeps_mean) {
    const size line = s->line, plane = hop * line, half = 2 * hop * hop;
    vec *left = s->columns, *right = left + 2 * half, *ahead = right + 2 * half, *swap;
    memset(ahead, 0, planes * half * sizeof(vec));
    EACH(block, s->windows + 2) {
        const size x0 = block * hop;
        if (block <= s->windows) EACH(p, planes) EACH(x, hop) {
            size at = p * plane + x0 + x;
            analyse(hop, s, above + at, below + at, line, right + p * half + x, hop);
        }
        if (block > s->windows) left = ahead;
        else if (block) EACH(k, hop) {
            vec c[2][2][2 * MAX_HOP], *guide = s->guide + ((block - 1) * hop + k) * 2 * planes * hop;
            EACH(i, 2 * planes) {
                size at = (i * hop + k) * hop;
                analyse(hop, s, left + at, right + at, 1, c[i / 2][i % 2], 1);
            }
            if (planes == 1) shrink(hop, 1, c, guide, role, level, keeps_mean && k == 0);
            else shrink(hop, 2, c, guide, role, level, 0);
            EACH(i, 2 * planes) {
                size at = (i * hop + k) * hop;
                synthesise(hop, s, c[i / 2][i % 2], 1, left + at, ahead + at, 1);
            }
        }
        if (block) EACH(p, planes) EACH(x, hop) {
            size at = p * plane + x0 - hop + x;
            synthesise(hop, s, left + p * half + x, hop, above + at, pending + at, line);
        }
        swap = left, left = right, right = swap;
    }
}

/* The compiler keeps a window in registers if it knows its size. */
static void shrink_row(size hop, const window_scratch *s, size planes, vec *above, const vec *below,
                       vec *pending, enum role role, float level, int keeps_mean) {
#define WITH(hop) shrink_row_of(hop, s, planes, above, below, pending, role, level, keeps_mean)
    hop == 2 ? WITH(2) : hop == 3 ? WITH(3) : hop == 4 ? WITH(4) : hop == 6 ? WITH(6)
        : hop == 8 ? WITH(8) : hop == 12 ? WITH(12) : WITH(hop);
}

/* Multiply one row of every plane by a mixing matrix, or by its transpose. The result is in
 * `rows[0]` again. Planes that are mixed are `apart`, and there are `count` such sets. */
static void mix(const array *mixing, int transposed, vec *rows[2], size length, size apart,
                size count, size next) {
    if (!mixing->data) return;
    const size order = mixing->shape[3], down = mixing->strides[2] / (size)sizeof(float);
    matrix m = {mixing->data, transposed ? 1 : down, transposed ? down : 1};
    EACH(i, count) {
        matrix in = {rows[0] + i * next * length, apart * length, 1}, out = in;
        out.at = rows[1] + i * next * length;
        multiply(SHARED_LEFT, m, in, out, order, order, length);
    }
    vec *swap = rows[0];
    rows[0] = rows[1], rows[1] = swap;
}

/* Write row `y` of every plane. With Z that row, X the iterate and Y the values, the data step
 * writes X + Y - Z where Y is observed and Z elsewhere, and adds Z to the decaying `total`. */
static void write_rows(const window_task *t, float *rows, size length, size y) {
    const size frames = t->out.shape[1], width = t->out.shape[3];
    const float decay = t->decay;
    EACH(band, t->out.shape[0]) EACH(frame, frames) {
        float *restrict z = rows + (band * frames + frame) * length;
        float *restrict out = row_of(&t->out, band, frame, y);
        if (t->accumulate) EACH(x, width) z[x] += out[x];
        if (!t->values.data) {
            memcpy(out, z, width * sizeof(float));
            continue;
        }
        const float *iterate = row_of(&t->iterate, band, frame, y);
        const float *values = row_of(&t->values, band, frame, y);
        const uint8_t *observed = row_of(&t->mask, band, frame, y);
        float *restrict total = row_of(&t->total, band, frame, y);
        EACH(x, width) {
            float kept = observed[x];
            out[x] = kept * (iterate[x] + values[x] - z[x]) + (1 - kept) * z[x];
            total[x] = decay * total[x] + z[x];
        }
    }
}

static int shrink_windows(const window_task *t) {
    const size bands = t->noisy.shape[0], frames = t->noisy.shape[1], planes = bands * frames;
    const size height = t->noisy.shape[2], width = t->noisy.shape[3], hop = t->hop;
    const size margin = hop + t->left, padded = ROUND_UP(margin + width, hop) + hop;
    window_scratch s = {.windows = ROUND_UP(padded / hop - 1, LANES) / LANES};
    const size used = (s.windows + 1) * hop, line = s.line = ROUND_UP(used, 4) + 2;
    const size length = s.windows * hop + (hop + 3) / LANES + 1, block = planes * hop * line;

    void *memory;
    vec *above = allocate(3 * block + 2 * planes * length + (14 + 4 * s.windows) * hop * hop, &memory);
    if (!memory) return -1;
    vec *below = above + block, *pending = below + block, *swap;
    vec *rows[2] = {pending + block, pending + block + planes * length};
    s.cosines = rows[1] + planes * length, s.sines = s.cosines + hop * hop;
    s.columns = s.sines + hop * hop, s.guide = s.columns + 12 * hop * hop;
    EACH(n, hop) EACH(k, hop) {
        double taper = sin(M_PI * (n + 0.5) / (2 * hop)) / sqrt(hop);
        s.cosines[n * hop + k] += (float)(taper * cos(M_PI * (n + 0.5) * (k + 0.5) / hop));
        s.sines[n * hop + k] += (float)(taper * sin(M_PI * (n + 0.5) * (k + 0.5) / hop));
    }
    size starts[LANES];
    EACH(lane, LANES) starts[lane] = lane * s.windows * hop;

    const size start = t->first - hop - (t->first + t->top) % hop;
    for (size top = start; top < t->last + hop; top += hop) {
        EACH(y, hop) {
            EACH(p, planes) {
                const float *source = row_of(&t->noisy, p / frames, p % frames, mirrored(top + y, height));
                float *row = (float *)(rows[0] + p * length);
                memcpy(row + margin, source, width * sizeof(float));
                EACH(x, margin) row[x] = source[mirrored(x - margin, width)];
                for (size x = margin + width; x < length * LANES; x++)
                    row[x] = x < padded ? source[mirrored(x - margin, width)] : 0;
            }
            mix(&t->colours, 1, rows, length, frames, frames, 1);
            mix(&t->temporal, 0, rows, length, 1, bands, frames);
            EACH(p, planes)
                gather(below + (p * hop + y) * line, (float *)(rows[0] + p * length), starts, used, line);
        }
        for (size frame = 0, count; top > start && frame < frames; frame += count) {
            count = frame < frames - 2 * t->pairs ? 1 : 2;
            EACH(band, bands) {
                size at = (band * frames + frame) * hop * line;
                enum role role = band ? FOLLOWS : bands > 1 ? LEADS : ALONE;
                shrink_row(hop, &s, count, above + at, below + at, pending + at, role, t->level, !frame);
            }
        }
        for (size y = MAX(top - hop, t->first); y < MIN(top, t->last); y++) {
            memset(rows[0], 0, planes * length * sizeof(vec));
            EACH(p, planes) scatter(above + (p * hop + y - top + hop) * line,
                                    (float *)(rows[0] + p * length), starts, used, line);
            mix(&t->temporal, 1, rows, length, 1, bands, frames);
            if (t->unmix) mix(&t->colours, 0, rows, length, frames, frames, 1);
            write_rows(t, (float *)rows[0] + margin, length * LANES, y);
        }
        swap = above, above = below, below = swap;
    }
    free(memory);
    return 0;
}

/* The last stage of `shrink_windows` alone: mix the components in `out` back to bands. */
static int unmix_rows(const window_task *t) {
    const size bands = t->out.shape[0], width = t->out.shape[3], length = width / LANES + 1;
    void *memory;
    vec *scratch = allocate(2 * bands * length, &memory), *rows[2] = {scratch, scratch + bands * length};
    if (!memory) return -1;
    for (size y = t->first; y < t->last; y++) {
        EACH(band, bands) memcpy(rows[0] + band * length, row_of(&t->out, band, 0, y), width * sizeof(float));
        mix(&t->colours, 0, rows, length, 1, 1, 1);
        write_rows(t, (float *)rows[0], length * LANES, y);
    }
    free(memory);
    return 0;
}
