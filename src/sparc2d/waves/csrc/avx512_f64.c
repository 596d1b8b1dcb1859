#ifdef __x86_64__
#define ENGINE avx512_f64
#define REAL double
#define W 8
#define FEATURES "avx512f,fma"
#include "engine.h"
#endif
