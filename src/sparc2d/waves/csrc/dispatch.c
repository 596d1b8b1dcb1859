/* Choose the instruction set at run time, so that one build serves a mixed cluster. */
#include <string.h>

#include "stepper.h"

extern const Engine portable_f32, portable_f64, avx2_f32, avx2_f64, avx512_f32, avx512_f64;

const Engine *find_engine(const char *instruction_set, int is_double) {
#ifdef __x86_64__
    int fma = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (!strcmp(instruction_set, "avx512") && fma && __builtin_cpu_supports("avx512f"))
        return is_double ? &avx512_f64 : &avx512_f32;
    if (!strcmp(instruction_set, "avx2") && fma) return is_double ? &avx2_f64 : &avx2_f32;
#endif
    if (!strcmp(instruction_set, "portable")) return is_double ? &portable_f64 : &portable_f32;
    return NULL;
}
