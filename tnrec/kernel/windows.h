/* Shrinkage of the lapped transform of half-overlapping windows: windows.py.
 *
 * A row of the padded image is cut into one segment for each lane. The image is then taken in
 * blocks of `hop` rows, so that a pixel is read once, and stays in the cache until it is written.
 */

enum { MAX_HOP = 24, COLOURS = 3 };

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
    vec *guide;           /* a threshold for each complex coefficient in a row of windows */
    vec *columns;         /* of two planes: three half windows, and one whole in coefficients */
    float cosines[MAX_HOP * MAX_HOP], sines[MAX_HOP * MAX_HOP]; /* tapered, on half a window */
} window_scratch;

/* out[k] = sum over n of basis[n, k] (first[n] + sign * second[hop - 1 - n]) */
INLINE void fold(size hop, const float *basis, float sign, const vec *first, const vec *second,
                 size step, vec *out, size out_step) {
    vec sum[MAX_HOP];
    EACH(k, hop) sum[k] = (vec){0};
    EACH(n, hop) {
        vec folded = first[n * step] + sign * second[(hop - 1 - n) * step];
        EACH(k, hop) sum[k] += basis[n * hop + k] * folded;
    }
    EACH(k, hop) out[k * out_step] = sum[k];
}

/* The cosine and sine coefficients of the window whose halves are `first` and `second`. In `out`
 * they are `step_out` apart, and the sines come hop^2 after the cosines. */
INLINE void analyse(size hop, const window_scratch *s, const vec *first, const vec *second,
                    size step, vec *out, size step_out) {
    fold(hop, s->cosines, -1, first, second, step, out, step_out);
    fold(hop, s->sines, 1, first, second, step, out + hop * hop, step_out);
}

/* The adjoint, with overlap-add: done = pending + the first half, and pending = the second. */
INLINE void synthesise(size hop, const window_scratch *s, const vec *in, size step_in, vec *done,
                       vec *pending, size step) {
    vec odd[MAX_HOP], even[MAX_HOP];
    EACH(n, hop) odd[n] = even[n] = (vec){0};
    EACH(k, hop) EACH(n, hop) odd[n] += s->cosines[n * hop + k] * in[k * step_in];
    EACH(k, hop) EACH(n, hop) even[n] += s->sines[n * hop + k] * in[hop * hop + k * step_in];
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

/* Multiply each coefficient of a window by e^2 / (e^2 + threshold), where e is its energy. The
 * axes of `c` are one plane or a pair, vertical and horizontal cosine or sine, and `count`
 * frequencies. The first component LEADS: it sets the thresholds of those that follow. */
INLINE void shrink(size planes, size count, vec *restrict c, vec *restrict guide, enum role role,
                   float level, int keeps_mean) {
    /* Each split doubles the energies of a pair, and with its adjoint the coefficients. */
    const float power = planes * level * level, loss = 2 * planes;
    const vec own = (vec){0} + loss * power * power;
    for (size k = keeps_mean; k < count; k++) {
        wave w[4];
        EACH(i, 2 * planes) w[i] = (wave){c[2 * i * count + k], c[(2 * i + 1) * count + k]};
        EACH(p, planes) split(&w[2 * p], &w[2 * p + 1]);
        if (planes == 2) EACH(i, 2) split(&w[i], &w[2 + i]);
        EACH(i, 2 * planes) {
            vec energy = w[i].re * w[i].re + w[i].im * w[i].im, square = energy * energy;
            vec threshold = role == FOLLOWS ? guide[i * count + k] : own;
            vec gain = square / (loss * square + threshold);
            w[i].re *= gain, w[i].im *= gain;
            vec root = 1.8f * power * power / (energy + 0.3f * power) + power / 1.5f;
            if (role == LEADS) guide[i * count + k] = loss * root * root;
        }
        if (planes == 2) EACH(i, 2) unsplit(&w[i], &w[2 + i]);
        EACH(p, planes) unsplit(&w[2 * p], &w[2 * p + 1]);
        EACH(i, 2 * planes) c[2 * i * count + k] = w[i].re, c[(2 * i + 1) * count + k] = w[i].im;
    }
}

/* One row of windows, whose pixels are `above` and `below`. The finished rows replace `above`. */
INLINE void shrink_row_of(size hop, const window_scratch *s, size planes, vec *above,
                          const vec *below, vec *pending, enum role role, float level,
                          int keeps_mean) {
    const size line = s->line, plane = hop * line, half = 2 * hop * hop;
    vec *left = s->columns, *right = left + 2 * half, *const ahead = right + 2 * half;
    memset(ahead, 0, planes * half * sizeof(vec));
    EACH(block, s->windows + 2) {
        const size x0 = block * hop;
        if (block <= s->windows) EACH(p, planes) EACH(x, hop) {
            size at = p * plane + x0 + x;
            analyse(hop, s, above + at, below + at, line, right + p * half + x, hop);
        }
        if (block > s->windows) left = ahead;
        else if (block) {
            vec *c = ahead + 2 * half, *guide = s->guide + (block - 1) * planes * half;
            EACH(i, 2 * planes) EACH(k, hop) {
                size at = (i * hop + k) * hop;
                analyse(hop, s, left + at, right + at, 1, c + i * half + k * hop, 1);
            }
            if (planes == 1) shrink(1, hop * hop, c, guide, role, level, keeps_mean);
            else shrink(2, hop * hop, c, guide, role, level, keeps_mean);
            EACH(i, 2 * planes) EACH(k, hop) {
                size at = (i * hop + k) * hop;
                synthesise(hop, s, c + i * half + k * hop, 1, left + at, ahead + at, 1);
            }
        }
        if (block) EACH(p, planes) EACH(x, hop) {
            size at = p * plane + x0 - hop + x;
            synthesise(hop, s, left + p * half + x, hop, above + at, pending + at, line);
        }
        SWAP(left, right);
    }
}

/* The compiler keeps a window in registers if it knows its size. */
static void shrink_row(size hop, const window_scratch *s, size planes, vec *above, const vec *below,
                       vec *pending, enum role role, float level, int keeps_mean) {
#define WITH(hop) shrink_row_of(hop, s, planes, above, below, pending, role, level, keeps_mean)
    hop == 2 ? WITH(2) : hop == 3 ? WITH(3) : hop == 4 ? WITH(4) : hop == 6 ? WITH(6)
        : hop == 8 ? WITH(8) : hop == 12 ? WITH(12) : WITH(hop);
}

/* One row of every plane, each `length` vectors after the last, and space for the same again. */
typedef struct {
    vec *now, *spare;
    size length, used;
} plane_rows;

/* Multiply by a matrix or its transpose: each of `count` sets of rows, which begin `next` rows
 * after each other. The rows of one set are `apart`. */
static void mix(plane_rows *rows, const array *mixing, int transposed, size count, size next,
                size apart) {
    if (!mixing->data) return;
    const size order = mixing->shape[3], down = mixing->strides[2] / (size)sizeof(float);
    matrix m = {mixing->data, transposed ? 1 : down, transposed ? down : 1};
    EACH(i, count) {
        matrix in = {rows->now + i * next * rows->length, apart * rows->length, 1}, out = in;
        out.at = rows->spare + i * next * rows->length;
        if (order == COLOURS) multiply(SHARED_LEFT, m, in, out, COLOURS, COLOURS, rows->used);
        else multiply(SHARED_LEFT, m, in, out, order, order, rows->used);
    }
    SWAP(rows->now, rows->spare);
}

static void read_rows(plane_rows *rows, const array *source, size y) {
    EACH(band, source->shape[0]) EACH(frame, source->shape[1]) {
        vec *row = rows->now + (band * source->shape[1] + frame) * rows->length;
        memcpy(row, row_of(source, band, frame, y), source->shape[3] * sizeof(float));
    }
}

/* Write row `y` of every plane. With Z that row, X the iterate and Y the values, the data step
 * writes X + Y - Z where Y is observed and Z elsewhere, and adds Z to the decaying `total`. */
static void write_rows(const window_task *t, const plane_rows *rows, size y) {
    const size frames = t->out.shape[1], width = t->out.shape[3];
    const float decay = t->decay;
    EACH(band, t->out.shape[0]) EACH(frame, frames) {
        float *restrict z = (float *)(rows->now + (band * frames + frame) * rows->length);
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
    const size before = hop + t->left, after = ROUND_UP(before + width, hop) + hop - before - width;
    window_scratch s = {.windows = ROUND_UP((before + width + after) / hop - 1, LANES) / LANES};
    const size covered = (s.windows + 1) * hop, line = s.line = ROUND_UP(covered, 4) + 2;
    const size block = planes * hop * line, margin = before / LANES + 1;
    const size length = margin + s.windows * hop + hop / LANES + 4; /* with room for overruns */
    plane_rows rows = {.length = length, .used = VECTORS(width)};

    void *memory;
    const size all_rows = planes * rows.length, square = hop * hop;
    vec *above = allocate(3 * block + 2 * all_rows + (20 + 4 * s.windows) * square, &memory);
    if (!memory) return -1;
    vec *below = above + block, *pending = below + block;
    rows.now = pending + block + margin, rows.spare = rows.now + all_rows;
    s.columns = pending + block + 2 * all_rows, s.guide = s.columns + 20 * square;
    EACH(n, hop) EACH(k, hop) {
        double taper = sin(M_PI * (n + 0.5) / (2 * hop)) / sqrt(hop);
        s.cosines[n * hop + k] = taper * cos(M_PI * (n + 0.5) * (k + 0.5) / hop);
        s.sines[n * hop + k] = taper * sin(M_PI * (n + 0.5) * (k + 0.5) / hop);
    }
    size starts[LANES];
    EACH(lane, LANES) starts[lane] = lane * s.windows * hop - before;

    const size start = t->first - hop - (t->first + t->top) % hop;
    for (size top = start; top < t->last + hop; top += hop) {
        EACH(y, hop) {
            read_rows(&rows, &t->noisy, mirrored(top + y, height));
            mix(&rows, &t->colours, 1, frames, 1, frames);
            mix(&rows, &t->temporal, 0, bands, frames, 1);
            EACH(p, planes) {
                float *row = (float *)(rows.now + p * rows.length);
                mirror_ends(row, width, before, after);
                gather(below + (p * hop + y) * line, row, starts, covered, line);
            }
        }
        for (size frame = 0, count; top > start && frame < frames; frame += count) {
            count = frame < frames - 2 * t->pairs ? 1 : 2;
            EACH(band, bands) {
                size at = (band * frames + frame) * hop * line;
                enum role role = band ? FOLLOWS : bands > 1 ? LEADS : ALONE;
                shrink_row(hop, &s, count, above + at, below + at, pending + at, role, t->level,
                           frame == 0);
            }
        }
        for (size y = MAX(top - hop, t->first); y < MIN(top, t->last); y++) {
            EACH(p, planes) {
                vec *row = rows.now + p * rows.length;
                memset(row - margin, 0, rows.length * sizeof(vec));
                const vec *done = above + (p * hop + y - top + hop) * line;
                scatter(done, (float *)row, starts, covered, line);
            }
            mix(&rows, &t->temporal, 1, bands, frames, 1);
            if (t->unmix) mix(&rows, &t->colours, 0, frames, 1, frames);
            write_rows(t, &rows, y);
        }
        SWAP(above, below);
    }
    free(memory);
    return 0;
}

/* The last stage of `shrink_windows` alone: mix the components in `out` back to bands. */
static int unmix_rows(const window_task *t) {
    const size bands = t->out.shape[0], used = VECTORS(t->out.shape[3]), length = (used + 2) | 1;
    void *memory;
    plane_rows rows = {allocate(2 * bands * length, &memory), .length = length, .used = used};
    if (!memory) return -1;
    rows.spare = rows.now + bands * length;
    for (size y = t->first; y < t->last; y++) {
        read_rows(&rows, &t->out, y);
        mix(&rows, &t->colours, 0, 1, 1, 1);
        write_rows(t, &rows, y);
    }
    free(memory);
    return 0;
}
