/* The most multiply-adds that a core can do: enough independent sums to hide their latency. */
typedef float vec __attribute__((vector_size(4 * LANES)));

float multiply_add(long rounds, float factor, float term) {
    vec sums[SUMS], total = {0};
    for (int i = 0; i < SUMS; i++) sums[i] = (vec){0} + (float)i;
    while (rounds--)
        for (int i = 0; i < SUMS; i++) sums[i] = sums[i] * factor + term;
    for (int i = 0; i < SUMS; i++) total += sums[i];
    for (int lane = 1; lane < LANES; lane++) total[0] += total[lane];
    return total[0];
}
