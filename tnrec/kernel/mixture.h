/* The two passes of an EM step on the residuals R = Y - Z + U: tiled/mixture.py.
 *
 * The loops are plain, and the compiler vectorises them.
 */

enum { UNSATURATED = 1, SATURATED = 2 }; /* an entry's class; each extreme has its own, from 2 on */

typedef struct {
    array values, fit, dual, weights, classes; /* bands x rows x columns */
    array by_band, by_pixel;                   /* an inlier's width is their product plus `floor` */
    float floor;
} residuals;

#define ROWS_OF(r, band, y)                                                                        \
    const float *values = row_of(&r->values, 0, band, y);                                          \
    const float *by_pixel = row_of(&r->by_pixel, 0, 0, y);                                         \
    const float by_band = ((float *)r->by_band.data)[band], floor = r->floor;                      \
    const uint8_t *classes = row_of(&r->classes, 0, band, y);                                      \
    float *fit = row_of(&r->fit, 0, band, y), *dual = row_of(&r->dual, 0, band, y);                \
    float *weights = row_of(&r->weights, 0, band, y)

/* Add up the bounded squares for each pixel and for each band and row. The further planes of
 * `sums` get each pixel's total weight, and its weight at each extreme. */
static void sum_squares(const residuals *r, const array *sums, const array *row_sums) {
    const size width = r->values.shape[3];
    EACH(y, r->values.shape[2]) {
        EACH(i, sums->shape[1]) memset(row_of(sums, 0, i, y), 0, width * sizeof(float));
        float *squares = row_of(sums, 0, 0, y), *total = row_of(sums, 0, 1, y);
        EACH(band, r->values.shape[1]) {
            ROWS_OF(r, band, y);
            float of_row = 0;
#pragma omp simd reduction(+ : of_row)
            EACH(x, width) {
                float residual = values[x] - fit[x] + dual[x], square = residual * residual;
                float spread = by_band * by_pixel[x] + floor;
                float bounded = weights[x] * spread * (square / (square + spread));
                squares[x] += bounded, of_row += bounded, total[x] += weights[x];
            }
            ((float *)row_of(row_sums, 0, 0, band))[y] = of_row;
            for (size i = SATURATED; i < sums->shape[1]; i++) {
                float *accepted = row_of(sums, 0, i, y);
#pragma omp simd
                EACH(x, width) accepted[x] += weights[x] * (classes[x] == (uint8_t)i);
            }
        }
    }
}

typedef struct {
    float random;          /* the density of random-valued outliers */
    float one_sided, size; /* the signed factor of the density of one-sided ones, and their size */
} outlier_densities;

INLINE void reweigh_row(const residuals *r, size band, size y, outlier_densities d,
                        const array *odds, const array *noisy, const array *counts,
                        int has_one_sided, int has_saturation) {
    ROWS_OF(r, band, y);
    const float *low = row_of(odds, 0, 0, y), *high = row_of(odds, 0, odds->shape[1] - 1, y);
    const float sign = d.one_sided > 0 ? 1 : -1, cutoff = d.size * d.size * d.size * d.size;
    float *out = row_of(noisy, 0, band, y);
    float *randoms = row_of(counts, 0, 0, 0), *one_sideds = row_of(counts, 0, 0, 1);
    const size width = r->values.shape[3];
#pragma omp simd
    EACH(x, width) {
        float residual = values[x] - fit[x] + dual[x], square = residual * residual;
        float spread = by_band * by_pixel[x] + floor, reciprocal = 1 / (square + spread);
        float inlier = (spread * reciprocal) * (spread * reciprocal) * sqrtf(reciprocal);
        float edge = residual / sqrtf(spread / 4 + square) + sign;
        float one_sided = has_one_sided ? d.one_sided * edge / (square * square + cutoff) : 0;
        float normaliser = (classes[x] == UNSATURATED) / (inlier + d.random + one_sided);
        float weight = inlier * normaliser;
        if (has_saturation) {
            float prior = low[x] * (classes[x] == SATURATED) + high[x] * (classes[x] > SATURATED);
            float genuine = prior * inlier * sqrtf(spread);
            weight += genuine / (genuine + 1);
        }
        randoms[x] += d.random * normaliser;
        if (has_one_sided) one_sideds[x] += one_sided * normaliser;
        out[x] = fit[x] + 2 * weight * residual - dual[x];
        dual[x] = weight * residual, weights[x] = weight;
    }
}

/* The E step and the data step: new weights W, `noisy` = Z + 2 W R - U, and U = W R. */
static void reweigh(const residuals *r, outlier_densities d, const array *odds, const array *noisy,
                    const array *counts) {
#define ROW(...) reweigh_row(r, band, y, d, odds, noisy, counts, __VA_ARGS__)
    EACH(y, r->values.shape[2]) EACH(band, r->values.shape[1]) {
        if (odds->shape[1]) d.one_sided ? ROW(1, 1) : ROW(0, 1); /* each is compiled separately */
        else d.one_sided ? ROW(1, 0) : ROW(0, 0);
    }
}
