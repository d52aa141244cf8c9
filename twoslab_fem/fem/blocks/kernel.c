/* out = base + weight * (matrix @ block - right), for a CSR matrix and blocks stored by rows.
 *
 * `real` is given to the compiler. `base` and `right` may be null, and `out` overlaps nothing.
 * A panel of columns is summed in registers, so each number of `out` is written to memory once.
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

typedef real vector __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));

#define EACH(j, count) _Pragma("GCC unroll 8") for (int j = 0; j < count; j++)

/* Do all the work in panels of `count` times `type`, if one fits. The last two may overlap. */
#define TRY_PANELS(count, type)                                                          \
    if ((span = count * sizeof(type) / sizeof(real)) <= width) {                         \
        for (int64_t row = 0; row < rows; row++)                                         \
            for (int64_t next = 0; next < width; next += span) {                         \
                int64_t first = next + span < width ? next : width - span;               \
                int64_t place = row * width + first;                                     \
                type sum[count] = {0};                                                   \
                for (int32_t entry = starts[row]; entry < starts[row + 1]; entry++) {    \
                    const real *source = block + columns[entry] * width + first;         \
                    EACH(j, count) sum[j] += entries[entry] * ((const type *)source)[j]; \
                }                                                                        \
                if (right) EACH(j, count) sum[j] -= ((const type *)(right + place))[j];  \
                EACH(j, count) sum[j] *= weight;                                         \
                if (base) EACH(j, count) sum[j] += ((const type *)(base + place))[j];    \
                EACH(j, count) ((type *)(out + place))[j] = sum[j];                      \
            }                                                                            \
        return;                                                                          \
    }

VERSIONS void multiply(int64_t rows, int64_t width, const int32_t *starts, const int32_t *columns,
                       const real *entries, const real *block, real *out, real weight,
                       const real *right, const real *base)
{
    int64_t span;
    TRY_PANELS(8, vector)
    TRY_PANELS(4, vector)
    TRY_PANELS(2, vector)
    TRY_PANELS(1, vector)
    TRY_PANELS(4, real)
    TRY_PANELS(2, real)
    TRY_PANELS(1, real)
}
