/* Filters on square neighbourhoods, with the image mirrored at its edges: filters.py. */

enum { MAX_BOX = 1024 };

INLINE float median_of(float a, float b, float c) { return MAX(MIN(a, b), MIN(MAX(a, b), c)); }

/* out[x] = scale times the sum of rows[i][x], in runs that keep several sums in flight. */
static void sum_rows(const float **rows, size count, size width, float scale, float *out) {
    enum { RUN = 4 };
    size x = 0;
    for (; x + RUN * LANES <= width; x += RUN * LANES) {
        vec sums[RUN] = {0};
        EACH(i, count) EACH(v, RUN) sums[v] += ((unaligned *)(rows[i] + x))[v];
        EACH(v, RUN) ((unaligned *)(out + x))[v] = scale * sums[v];
    }
    EACH(i, count) for (size at = x; at < width; at++) out[at] = (i ? out[at] : 0) + rows[i][at];
    for (; x < width; x++) out[x] *= scale;
}

static void box_mean_row(const array *in, size band, size y, size side, float *sums, float *out) {
    const size height = in->shape[2], width = in->shape[3], before = side / 2;
    const float *rows[MAX_BOX];
    EACH(i, side) rows[i] = row_of(in, 0, band, mirrored(y - before + i, height));
    sum_rows(rows, side, width, 1, sums + before);
    mirror_ends(sums + before, width, before, (side - 1) / 2);
    EACH(i, side) rows[i] = sums + i;
    sum_rows(rows, side, width, 1.0f / (side * side), out);
}

/* The median of 3 x 3 entries is that of the columns' top low, mid middle and bottom high. */
static void median_row(const array *in, size band, size y, float *scratch, float *restrict out) {
    const size height = in->shape[2], width = in->shape[3];
    const float *a = row_of(in, 0, band, MAX(y - 1, 0)), *b = row_of(in, 0, band, y);
    const float *c = row_of(in, 0, band, MIN(y + 1, height - 1));
    float *low = scratch + 1, *middle = low + width + 2, *high = middle + width + 2;
#pragma omp simd
    EACH(x, width) {
        float above = a[x], centre = b[x], below = c[x];
        low[x] = MIN(MIN(above, centre), below), high[x] = MAX(MAX(above, centre), below);
        middle[x] = median_of(above, centre, below);
    }
    EACH(i, 3) mirror_ends(low + i * (width + 2), width, 1, 1);
    EACH(x, width) {
        float lows[] = {low[x - 1], low[x], low[x + 1]};
        float highs[] = {high[x - 1], high[x], high[x + 1]};
        out[x] = median_of(MAX(MAX(lows[0], lows[1]), lows[2]),
                           median_of(middle[x - 1], middle[x], middle[x + 1]),
                           MIN(MIN(highs[0], highs[1]), highs[2]));
    }
}

static void laplacian_row(const array *in, size band, size y, float *row, float *restrict out) {
    const size height = in->shape[2], width = in->shape[3];
    const float *above = row_of(in, 0, band, MAX(y - 1, 0));
    const float *below = row_of(in, 0, band, MIN(y + 1, height - 1));
    memcpy(++row, row_of(in, 0, band, y), width * sizeof(float));
    mirror_ends(row, width, 1, 1);
    EACH(x, width) out[x] = 4 * row[x] - above[x] - below[x] - row[x - 1] - row[x + 1];
}

INLINE vec choose(ivec is_first, vec a, vec b) {
    return (vec)((is_first & (ivec)a) | (~is_first & (ivec)b));
}

INLINE vec lesser(vec a, vec b) { return choose(a < b, a, b); }

INLINE void sort(vec *a, vec *b) {
    vec low = lesser(*a, *b);
    *b = choose(*a < *b, *b, *a), *a = low;
}

/* In each of four directions, the median of five entries counts if three of them nearly agree. */
static void hairlines_row(const array *in, size band, size y, float *scratch, float *restrict out) {
    static const int down[] = {0, 1, 1, 1}, across[] = {1, 0, 1, -1};
    static const int network[][2] = {{0, 1}, {3, 4}, {2, 4}, {2, 3}, {0, 3},
                                     {0, 2}, {1, 4}, {1, 3}, {1, 2}};
    const size width = in->shape[3], pitch = width + 4;
    EACH(i, 5) {
        float *row = scratch + i * pitch + 2;
        memcpy(row, row_of(in, 0, band, mirrored(y - 2 + i, in->shape[2])), width * sizeof(float));
        mirror_ends(row, width, 2, 2);
    }
    float *found = scratch + 5 * pitch;
    for (size x = 0; x < width; x += LANES) {
        vec best = {0};
        EACH(way, 4) {
            const float *at = scratch + 2 * pitch + 2 + x;
            vec run[5];
            EACH(i, 5) run[i] = *(unaligned *)(at + (i - 2) * (down[way] * pitch + across[way]));
            EACH(i, 9) sort(&run[network[i][0]], &run[network[i][1]]);
            vec spread = lesser(lesser(run[2] - run[0], run[3] - run[1]), run[4] - run[2]);
            vec bound = lesser(spread / -0.2f, lesser(best, -best)); /* sizes are negated */
            best = choose(lesser(run[2], -run[2]) < bound, run[2], best);
        }
        *(unaligned *)(found + x) = best;
    }
    memcpy(out, found, width * sizeof(float));
}

enum filter_kind { BOX_MEAN, MEDIAN, LAPLACIAN, HAIRLINES };

static int filter(enum filter_kind kind, size side, const array *in, const array *out, size first,
                  size last) {
    float *scratch = calloc(6 * (in->shape[3] + side + LANES), sizeof(float));
    if (!scratch) return -1;
    EACH(band, in->shape[1]) for (size y = first; y < last; y++) {
        float *row = row_of(out, 0, band, y);
        if (kind == BOX_MEAN) box_mean_row(in, band, y, side, scratch, row);
        else if (kind == MEDIAN) median_row(in, band, y, scratch, row);
        else if (kind == LAPLACIAN) laplacian_row(in, band, y, scratch, row);
        else hairlines_row(in, band, y, scratch, row);
    }
    free(scratch);
    return 0;
}

INLINE void blend_row(const array *fit, const array *values, const array *weights, size band,
                      size frame, size y, float *restrict out) {
    const size width = fit->shape[3];
    const float *z = row_of(fit, band, frame, y);
    if (!values->data) {
        memcpy(out, z, width * sizeof(float));
        return;
    }
    const float *known = row_of(values, band, frame, y);
    const void *w = row_of(weights, band, frame, y);
    const int is_mask = weights->strides[3] == 1;
    if (is_mask) EACH(x, width) out[x] = z[x] + ((uint8_t *)w)[x] * (known[x] - z[x]);
    else EACH(x, width) out[x] = z[x] + ((float *)w)[x] * (known[x] - z[x]);
}

/* Add to `gram` the products of the bands' differences to the right of and below the rows from
 * `first` to `last`. With `weights` W and `values` Y, the bands are Z + W (Y - Z). */
static int gradient_gram(const array *fit, const array *values, const array *weights, size first,
                         size last, const array *gram) {
    const size bands = fit->shape[0], height = fit->shape[2], width = fit->shape[3];
    const size used = VECTORS(width), pitch = 2 * used + 1, square = bands * bands;
    void *memory;
    vec *rows = allocate(2 * bands * pitch + 2 * square, &memory);
    if (!memory) return -1;
    vec *slopes = rows + bands * pitch, *products = slopes + bands * pitch;
    vec *sums = products + square;
    EACH(frame, fit->shape[1]) for (size y = first; y <= last; y++) {
        EACH(band, bands) {
            float *restrict row = (float *)(rows + band * pitch + y % 2 * used);
            const float *above = (float *)(rows + band * pitch + (y + 1) % 2 * used);
            blend_row(fit, values, weights, band, frame, MIN(y, height - 1), row);
            float *restrict down = (float *)(slopes + band * pitch);
            float *restrict across = down + used * LANES;
            EACH(x, width) down[x] = row[x] - above[x];
            EACH(x, width - 1) across[x] = above[x + 1] - above[x];
        }
        if (y == first) continue;
        matrix left = {slopes, pitch, 1}, right = {slopes, 1, pitch};
        multiply(LOWER, left, right, (matrix){products, bands, 1}, bands, 2 * used, bands);
        EACH(i, bands) EACH(j, i + 1) sums[i * bands + j] += products[i * bands + j];
    }
    EACH(i, bands) EACH(j, bands) EACH(lane, LANES)
        ((float *)row_of(gram, 0, 0, i))[j] += sums[MAX(i, j) * bands + MIN(i, j)][lane];
    free(memory);
    return 0;
}
