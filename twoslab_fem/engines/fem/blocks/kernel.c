/* out = base + weight * (matrix @ block - right), for a CSR matrix and blocks stored by rows.
 *
 * The block has `owned` rows, and goes on in `ghosts`. `base` and `right` may be null, and `out`
 * overlaps nothing. The type `real` is given to the compiler.
 */
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && __has_attribute(target_clones)
/* The loader picks the version, so that unlike processors can share one cache. */
#define VERSIONS __attribute__((target_clones("fma", "default")))
#define BYTES 32
#else
#define VERSIONS
#define BYTES 16
#endif

#if __GNUC__ >= 9 || __clang_major__ >= 11
/* Only a branch that is said to be this rare stays a branch, which is faster than a selection. */
#define RARELY(condition) __builtin_expect_with_probability(condition, 1, 0.001)
#else
#define RARELY(condition) (condition)
#endif

typedef real vector __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));

#define EACH(j, count) _Pragma("GCC unroll 8") for (int j = 0; j < count; j++)
#define AT(type, address) ((type *)(address))
#define ROW(number, width) \
    (RARELY(number >= owned) ? ghosts + (number - owned) * width : block + number * width)

/* Do all the work in panels of `count` times `type`, if one fits. The last two may overlap.
 * A panel is summed in registers, so that `out` is written to memory once. */
#define TRY_PANELS(count, type)                                                    \
    if ((span = count * sizeof(type) / sizeof(real)) <= width) {                   \
        for (int64_t row = 0; row < rows; row++)                                   \
            for (int64_t next = 0; next < width; next += span) {                   \
                int64_t first = next + span < width ? next : width - span;         \
                int64_t place = row * width + first;                               \
                type sum[count] = {0};                                             \
                for (int32_t n = starts[row]; n < starts[row + 1]; n++) {          \
                    const real *source = ROW(columns[n], width) + first;           \
                    EACH(j, count) sum[j] += entries[n] * AT(type, source)[j];     \
                }                                                                  \
                if (right) EACH(j, count) sum[j] -= AT(type, right + place)[j];    \
                EACH(j, count) sum[j] *= weight;                                   \
                if (base) EACH(j, count) sum[j] += AT(type, base + place)[j];      \
                EACH(j, count) AT(type, out + place)[j] = sum[j];                  \
            }                                                                      \
        return;                                                                    \
    }

#define PARAMETERS                                                                        \
    int64_t rows, int64_t owned, int64_t width, const int32_t *starts,                    \
    const int32_t *columns, const real *entries, const real *block, const real *ghosts,   \
    real *out, real weight, const real *right, const real *base

VERSIONS static void work(PARAMETERS)
{
    int64_t span;
    TRY_PANELS(8, vector)
    TRY_PANELS(4, vector)
    TRY_PANELS(2, vector)
    TRY_PANELS(1, vector)
    TRY_PANELS(4, real)
    TRY_PANELS(2, real)
    if (width == 0) return;
    /* One column is summed in two parts, or each term would wait for the last. */
    for (int64_t row = 0; row < rows; row++) {
        real even = 0, odd = 0;
        int32_t n = starts[row], end = starts[row + 1];
        for (; n + 1 < end; n += 2) {
            even += entries[n] * *ROW(columns[n], 1);
            odd += entries[n + 1] * *ROW(columns[n + 1], 1);
        }
        if (n < end) even += entries[n] * *ROW(columns[n], 1);
        real excess = even + odd - (right ? right[row] : 0);
        out[row] = weight * excess + (base ? base[row] : 0);
    }
}

/* Clang 14 does not export a function that has versions. */
void multiply(PARAMETERS)
{
    work(rows, owned, width, starts, columns, entries, block, ghosts, out, weight, right, base);
}
