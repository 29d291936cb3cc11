/* Filters on square neighbourhoods, with the image mirrored at its edges: filters.py. */

/* Fill the `before` entries ahead of a row and the `after` entries behind it. */
INLINE void mirror_ends(float *row, size width, size before, size after) {
    EACH(x, before) row[-1 - x] = row[mirrored(-1 - x, width)];
    EACH(x, after) row[width + x] = row[mirrored(width + x, width)];
}

INLINE float median_of(float a, float b, float c) { return MAX(MIN(a, b), MIN(MAX(a, b), c)); }

static void box_mean_row(const array *in, size band, size y, size side, float *restrict sums,
                         float *restrict out) {
    const size width = in->shape[3], before = side / 2;
    memset(sums, 0, (width + side) * sizeof(float)), memset(out, 0, width * sizeof(float));
    EACH(i, side) {
        const float *row = row_of(in, 0, band, mirrored(y - before + i, in->shape[2]));
        EACH(x, width) sums[before + x] += row[x];
    }
    mirror_ends(sums + before, width, before, (side - 1) / 2);
    EACH(i, side) EACH(x, width) out[x] += sums[x + i] * (1.0f / (side * side));
}

/* The median of 3 x 3 entries is that of the columns' greatest low, middle middle and least high. */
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
        float lows[] = {low[x - 1], low[x], low[x + 1]}, highs[] = {high[x - 1], high[x], high[x + 1]};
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

enum filter_kind { BOX_MEAN, MEDIAN, LAPLACIAN };

static int filter(enum filter_kind kind, size side, const array *in, const array *out, size first,
                  size last) {
    float *scratch = malloc(3 * (in->shape[3] + side + 2) * sizeof(float));
    if (!scratch) return -1;
    EACH(band, in->shape[1]) for (size y = first; y < last; y++) {
        float *row = row_of(out, 0, band, y);
        if (kind == BOX_MEAN) box_mean_row(in, band, y, side, scratch, row);
        else if (kind == MEDIAN) median_row(in, band, y, scratch, row);
        else laplacian_row(in, band, y, scratch, row);
    }
    free(scratch);
    return 0;
}
